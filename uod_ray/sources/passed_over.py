"""What lies among a user's files and is not theirs: what tools leave there, and our own runs and exports."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from uod_ray.formats.export_marker import read_marker
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.sources.source import Origin
from uod_ray.store.location import Location

RUN_MARKER = ".uod-ray"
EXPORT_MARKER = ".uod-ray-export"
"""Lists the files that an export wrote into its folder."""

# Operating systems and tools keep previews and copies in these.
_SYSTEM_FOLDERS = {"__MACOSX", ".AppleDouble", "@eaDir", ".thumbnails", ".git", ".ipynb_checkpoints"}


def is_system_name(name: str) -> bool:
    """Our own markers, and the folder that a killed export leaves, start with `.uod-ray`."""
    return name in _SYSTEM_FOLDERS or name.startswith(("._", RUN_MARKER))


def visibility(
    names: Iterable[str], exclude: str | None = None, closed_by: tuple[str, ...] = (RUN_MARKER, EXPORT_MARKER)
) -> Callable[[str], bool]:
    """For the relative names in a prefix or an archive: a test of whether a name is the user's.

    A subfolder that holds one of the markers `closed_by` is passed over, and so is the folder `exclude`.
    """
    markers = tuple(f"/{marker}" for marker in closed_by)
    closed = {name.rpartition("/")[0] for name in names if name.endswith(markers)} | {exclude}
    visible_folders = {"": True}

    def is_open(folder: str) -> bool:
        if folder not in visible_folders:
            parts = folder.split("/")
            visible_folders[folder] = not any(
                is_system_name(part) or "/".join(parts[:depth]) in closed
                for depth, part in enumerate(parts, 1)
            )
        return visible_folders[folder]

    def is_visible(name: str) -> bool:
        folder, _, base = name.rpartition("/")
        return not is_system_name(base) and is_open(folder)

    return is_visible


class Exported:
    """The files that exports have written, by their names relative to the listed place."""

    def __init__(self) -> None:
        self._origins: dict[str, Origin] = {}
        self._whole_folders: tuple[str, ...] = ()

    @classmethod
    def among(cls, names: Iterable[str], location_of: Callable[[str], Location]) -> Self:
        exported = cls()
        for name in names:
            if name == EXPORT_MARKER or name.endswith(f"/{EXPORT_MARKER}"):
                exported.add(name.removesuffix(EXPORT_MARKER), location_of(name))
        return exported

    def add(self, prefix: str, marker: Location) -> None:
        """Note the marker of the folder `prefix`, which is empty or ends in a slash.

        A subfolder whose marker lists nothing, or is damaged, counts as exported whole.
        """
        paths = _paths_in(marker)
        origin = Origin.INNER_EXPORT if prefix else Origin.ENCLOSING_EXPORT
        self._origins |= {prefix + path: origin for path in paths}
        if prefix and not paths:
            self._whole_folders += (prefix,)

    def add_enclosing(self, root: Path) -> None:
        """An export into `data` writes into `data/images`, which may be the listed folder."""
        for parent in root.parents:
            below = f"{root.relative_to(parent).as_posix()}/"
            paths = _paths_in(Location(str(parent / EXPORT_MARKER)))
            inside = (path.removeprefix(below) for path in paths if path.startswith(below))
            self._origins |= dict.fromkeys(inside, Origin.ENCLOSING_EXPORT)

    def origin(self, name: str) -> Origin:
        if name.startswith(self._whole_folders):
            return Origin.INNER_EXPORT
        return self._origins.get(name, Origin.USER)


def _paths_in(marker: Location) -> list[str]:
    try:
        content = marker.read(MAX_FILE_BYTES)
    except OSError:
        return []
    return [] if b"\0" in content else [path for path, _ in read_marker(content)]
