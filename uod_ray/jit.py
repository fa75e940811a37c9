"""The one way in which hot loops are compiled."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_SECONDS = 60
"""No kernel takes this long to compile, so the process that has claimed it must be frozen."""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with Numba, without the GIL, cached on disk where a folder is writable.

    Numba notices a change only in the kernel's own file, so a kernel calls no kernel of another file.
    """

    def compile_lazily(function: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        dispatcher = numba.njit(**settings)(function)
        with suppress(RuntimeError):  # no writable cache folder, as in a read-only container
            dispatcher._cache = _SharedCache(function)
        return cast(Function, dispatcher)

    return compile_lazily


def cache_folder() -> Path | None:
    """A folder of Numba's cache for this copy of the package; None if there is no writable one."""
    try:
        return Path(FunctionCache(cache_folder).cache_path)
    except RuntimeError:
        return None


def claim(file: Path, seconds: float = 0) -> IO[bytes] | None:
    """Lock `file` until the result is closed. None if it stays another's for `seconds`, or has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    deadline = time.monotonic() + seconds
    while True:
        try:
            stream = file.open("ab")
        except OSError:
            return None
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return stream
        except OSError as error:
            stream.close()
            if not isinstance(error, BlockingIOError) or time.monotonic() >= deadline:
                return None
        time.sleep(0.05)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """Of the processes that miss a kernel together, one compiles it, and the others wait and load it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._lock_file = Path(self.cache_path, f"{function.__module__}.{function.__name__}.lock")
        self._claim: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._release()  # after a compilation that was interrupted
        if (compiled := super().load_overload(signature, context)) is None:
            self._claim = claim(self._lock_file, _PATIENCE_SECONDS)
            if (compiled := super().load_overload(signature, context)) is not None:
                self._release()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(signature, compiled)
        self._release()

    def _release(self) -> None:
        if self._claim:
            self._claim.close()
        self._claim = None
