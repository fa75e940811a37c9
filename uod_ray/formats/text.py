"""Read users' text files: UTF-8, or UTF-16 with its mark. No other encoding is guessed."""

import os
import re
from collections.abc import Iterator

import webencodings

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_SMALL_FILE_BYTES, MIB
from uod_ray.store.location import Location

Place = str | os.PathLike[str] | Location


class NotUnicode(InputError):
    """A file is in an encoding that it does not declare, or is no text at all."""

    @classmethod
    def at(cls, source: str, line: int) -> "NotUnicode":
        return cls(f"{source}, line {line}: is not Unicode text: save it as UTF-8")


def read_text(path: Place, limit: int = MAX_SMALL_FILE_BYTES) -> str:
    """The text of a local or remote file of at most `limit` bytes, with plain line feeds."""
    return decode(read_bytes(path, limit), str(path))


def read_bytes(path: Place, limit: int) -> bytes:
    """The content of a local or remote file. One over `limit` bytes is refused unread."""
    try:
        place = Location.of(path)
        if place.path and place.path.exists() and not place.path.is_file():
            raise InputError(f"{path}: is not a file")
        if place.size() > limit:
            raise InputError(f"{path}: is larger than the limit of {limit // MIB} MiB")
        return place.read()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(data: bytes, source: str) -> str:
    """The text, with plain line feeds. Raises NotUnicode, with the line."""
    try:
        text: str = webencodings.decode(data, "utf-8", errors="strict")[0]
    except UnicodeDecodeError as error:
        raise NotUnicode.at(source, _last_line(error.object[: error.start].decode(error.encoding))) from None
    # Zero bytes are valid UTF-8, and show a binary file, UTF-32, or UTF-16 without its mark.
    if "\0" in text:
        line = _last_line(text.partition("\0")[0])
        raise NotUnicode(
            f"{source}, line {line}: has a zero byte, so it is not a text file: save it as UTF-8"
        )
    del data  # The replacements below copy the text, and a large file should not be held three times.
    # Files that were joined end to end keep their marks, and DOS tools close a file with Ctrl-Z.
    return _with_line_feeds(text).replace("\ufeff", "").removesuffix("\x1a")


def lines(text: str) -> Iterator[str]:
    """Each line with its line feed, without holding them all."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _last_line(text: str) -> int:
    return _with_line_feeds(text).count("\n") + 1
