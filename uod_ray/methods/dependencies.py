"""What a plug-in's output depends on beside the image: the user's code, and the files that it is given."""

import ast
import hashlib
import os
import pkgutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path

from uod_ray.errors import InputError
from uod_ray.store.directory import MARKER
from uod_ray.store.location import Location

_INSTALLED = {"site-packages", "dist-packages"}
_IMPORTING_CALLS = ("import_module", "__import__")


def source_digests(modules: Iterable[str]) -> dict[str, str]:
    """By name, a digest of `modules` and of each of the user's modules that they import, however indirectly.

    The imports are read from the source, so one inside a function counts too. The user's modules are those of
    the packages of `modules`, and all that pip has not installed. Names and contents alone enter, so the
    digests are the same in another copy of the folder.
    """
    waiting = list(modules)
    packages = {name.partition(".")[0] for name in waiting}
    seen: set[str] = set()
    digests = {}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if "." in name:
            waiting.append(name.rpartition(".")[0])
        spec = _users_module(name, packages)
        if spec and spec.has_location and spec.origin and (file := Path(spec.origin)).is_file():
            digests[name] = _file_digest(file)
            if file.suffix == ".py":
                waiting += _imported_names(file, spec.parent or "")
    return digests


def named_file_digests(value: object) -> list[object]:
    """Of every file or folder that a text names, at any depth of lists and tables."""
    if isinstance(value, Mapping):
        return [named_file_digests(value[name]) for name in sorted(value)]
    if isinstance(value, list):
        return [named_file_digests(item) for item in value]
    if not isinstance(value, str):
        return []
    return _stored_stamps(value) if "://" in value else _local_digests(value)


def _users_module(name: str, packages: set[str]) -> ModuleSpec | None:
    """Found without running it. None for a library's module, and for a name that is no module."""
    top, *rest = name.split(".")
    if top in ("", "uod_ray", "__main__") or top in sys.stdlib_module_names:
        return None
    try:
        spec = find_spec(top)
    except ValueError:  # a module that was made in memory
        return None
    if spec is None:
        return None
    places = [*(spec.submodule_search_locations or ()), spec.origin or ""]
    if top not in packages and _INSTALLED.intersection(Path(places[0]).parts):
        return None
    return _submodule(name, list(spec.submodule_search_locations or ()), rest) if rest else spec


def _submodule(name: str, folders: list[str], parts: list[str]) -> ModuleSpec | None:
    """`find_spec` would run the packages above it."""
    for folder in folders:
        finder = pkgutil.get_importer(str(Path(folder, *parts[:-1])))
        if finder and (spec := finder.find_spec(name)):
            return spec
    return None


def _imported_names(file: Path, package: str) -> Iterator[str]:
    """All that may be modules: in `from a import b`, b is one or is not."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # it cannot be imported either, and may never be
        return
    for node in ast.walk(tree):
        with suppress(ImportError):  # a relative name outside a package
            match node:
                case ast.Import(names):
                    yield from (alias.name for alias in names)
                case ast.ImportFrom(module, names, level):
                    parent = resolve_name("." * level + (module or ""), package)
                    yield from (f"{parent}.{alias.name}" for alias in names)
                case ast.Call(ast.Name(call) | ast.Attribute(attr=call), [ast.Constant(str(name)), *_]):
                    if call in _IMPORTING_CALLS:
                        yield resolve_name(name, package)


def _local_digests(text: str) -> list[object]:
    try:
        path = Path(text).expanduser().resolve()
        is_file, is_folder = path.is_file(), path.is_dir()
    except (OSError, ValueError, RuntimeError):  # a text that no file can be named by
        return []
    if is_file:
        return [_file_digest(path)]
    # "", "." and "/" are seldom meant as folders, and would hold the run itself.
    if not is_folder or Path.cwd().is_relative_to(path):
        return []
    return [(file.relative_to(path).as_posix(), _file_digest(file)) for file in sorted(_files_below(path))]


def _files_below(folder: Path) -> Iterator[Path]:
    """Without what tools and our own runs leave there, which changes by itself."""
    for parent, folders, files in os.walk(folder):
        if MARKER in files:
            folders.clear()
            continue
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__pycache__"]
        paths = (Path(parent, name) for name in files if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _stored_stamps(address: str) -> list[object]:
    """An object store tells whether an object has changed without its being fetched."""
    try:
        place = Location.of(address)
    except InputError:  # an address of the web, which only the plug-in can read
        return []
    try:
        return [place.stamp()]
    except FileNotFoundError:
        return [sorted(place.stamped_objects())]


def _file_digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {file}, on which a plug-in depends: {error.strerror}") from None
