"""Output that never crashes a command.

Its reader may leave early, as in `uod-ray evaluate ... | head -1`, its terminal may be closed, and its
encoding may lack the letters of a class's name.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_CLOSED = errno.EPIPE, errno.EINVAL if os.name == "nt" else errno.EIO


@contextmanager
def outliving_readers() -> Iterator[None]:
    """Drop what is printed to a closed pipe, so that the command ends as it would have otherwise."""
    streams = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = wrapped = [stream and _Stream(stream) for stream in streams]
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams
        for stream in filter(None, wrapped):
            stream.flush()


class _Stream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping():
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = self._stream.encoding
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    @contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _CLOSED:
                raise
            with Path(os.devnull).open("w") as nowhere:  # Python flushes once more as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())
