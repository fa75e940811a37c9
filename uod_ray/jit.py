"""The one way in which hot loops are compiled, and where the compiled code is kept.

Numba's own cache follows a source file's path, and `ray job submit` unpacks every upload at another one.
Ours follows what the code is compiled from, so all copies of the package that a user runs share it.
"""

import hashlib
import inspect
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE_SECONDS = 60
"""No kernel takes this long to compile, so the process that has claimed it must be frozen."""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with Numba, without the GIL, cached on disk where a folder is writable.

    The cache notices a change in the kernel's own file, and in the numbers and named tuples that this file
    imports by name. So a kernel calls no kernel of another file.
    """

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS | options)(function)
        if cache_folder():
            dispatcher._cache = _SharedCache(function)
        return cast(Function, dispatcher)

    return compile_lazily


@cache
def cache_folder() -> Path | None:
    """Where this user's kernels for this CPU are kept; None if no place is both writable and safe."""
    if sys.platform == "win32":  # no job runs there
        return None
    machine = _digest(sys.version, numba.__version__, get_host_cpu_name(), get_host_cpu_features().flatten())
    # /var/tmp outlasts a restart, and a container with a read-only root has at least a temporary folder.
    for place in filter(None, (numba.config.CACHE_DIR, "/var/tmp", tempfile.gettempdir())):
        own = Path(place, f"uod-ray-kernels-{os.getuid()}")
        with suppress(OSError):
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(own) and os.access(own, os.W_OK):
                (own / machine).mkdir(exist_ok=True)
                return own / machine
    return None


def _is_private(folder: Path) -> bool:
    """Whoever can write a compiled kernel can run code as this user."""
    found = folder.lstat()
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _frozen_part(value: object) -> object:
    """What Numba builds into a kernel of a global: a number, or the layout of a named tuple."""
    if inspect.isclass(value) and issubclass(value, tuple):
        return [(name, _frozen_part(kind)) for name, kind in inspect.get_annotations(value).items()]
    return value if isinstance(value, int | float) else None


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Tells Numba the folder of a kernel, which is named by the kernel's source."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno
        frozen = {name: _frozen_part(value) for name, value in function.__globals__.items()}
        constants = sorted((name, part) for name, part in frozen.items() if part is not None)
        self._key = _digest(Path(file).read_bytes(), constants, _OPTIONS)
        self._folder = f"{cache_folder()}/{function.__module__}-{self._key}"

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return self._key

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Located(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _SharedCache(caching.FunctionCache):  # type: ignore[misc]
    """Of the processes that miss a kernel together, one compiles it, and the others wait and load it."""

    _impl_class = _Located

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._claim = FileLock(Path(self.cache_path, f"{function.__name__}.lock"), thread_local=False)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._claim.release()  # after a compilation that was interrupted
        if not _is_still_private():
            return None
        if (compiled := super().load_overload(signature, context)) is None:
            with suppress(OSError):  # a time-out too: compiling twice does no harm
                self._claim.acquire(_PATIENCE_SECONDS)
            if (compiled := super().load_overload(signature, context)) is not None:
                self._claim.release()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if _is_still_private():
            with suppress(OSError):  # a full disk costs only the next run's time
                super().save_overload(signature, compiled)
        self._claim.release()


def _is_still_private() -> bool:
    """Temporary folders are cleared now and then, and anyone may then make one of the same name."""
    with suppress(OSError):
        return (folder := cache_folder()) is not None and _is_private(folder.parent)
    return False
