"""The files among which labels are sought: those of a folder, an object store's prefix or an archive."""

import posixpath
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Self

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_FILE_BYTES, MAX_LABEL_PACKING, MAX_SMALL_FILE_BYTES, MIB
from uod_ray.labels.mask_image import MASK_SUFFIXES
from uod_ray.labels.yolo_description import describes, precedence
from uod_ray.sources.archives import TarSource, ZipSource, list_archive
from uod_ray.sources.folders import EXPORT_MARKER, visibility, walk
from uod_ray.sources.order import reading_order
from uod_ray.sources.source import UnreadableContainer
from uod_ray.store.location import Location

ARCHIVES = (*ZipSource.SUFFIXES, *TarSource.SUFFIXES)
_TEXT = (".xml", ".txt", ".json", ".jsonl", ".csv", ".tsv", ".yaml", ".yml", ".names", ".labels")


class Folder:
    """Files by their paths relative to `root`. `faults` tells of label files that cannot be opened."""

    def __init__(self, root: str, files: Mapping[str, Location], is_export: bool = False) -> None:
        self.root, self._files, self._is_export = root, dict(files), is_export
        self.faults: list[str] = []
        self._describing: dict[str, list[Location]] = defaultdict(list)
        for name, file in self._files.items():
            if describes(posixpath.basename(name)):
                self._describing[posixpath.dirname(f"{root}/{name}")].append(file)

    @classmethod
    def of_directory(cls, place: Location) -> Self:
        if place.path:
            names = [file.relative_to(place.path).as_posix() for file in walk(place.path)]
        else:
            names = list(filter(visibility(everything := place.objects()), everything))
        files = {
            name: place / name
            for name in sorted(names)
            if name.lower().endswith((*_TEXT, *MASK_SUFFIXES, *ARCHIVES))
        }
        return cls(
            place.path.as_posix() if place.path else place.uri, files, (place / EXPORT_MARKER).exists()
        )

    @classmethod
    def of_archive(cls, place: Location) -> Self:
        """Raises InputError if it is damaged, or would unpack past a limit."""
        try:
            contents = list_archive(place)
        except UnreadableContainer as error:
            raise InputError(f"{place}: {error}") from None
        # Zipping a folder puts everything below its name.
        tops = {name.partition("/")[0] + "/" for name in filter(visibility([]), contents.files)}
        top = min(tops) if len(tops) == 1 and min(tops)[:-1] not in contents.files else ""
        inside = {name.removeprefix(top): file for name, file in contents.files.items()}
        visible = filter(visibility(inside), inside)
        files = {name: inside[name] for name in visible if name.lower().endswith((*_TEXT, *MASK_SUFFIXES))}
        most = min(MAX_FILE_BYTES, max(MAX_SMALL_FILE_BYTES, MAX_LABEL_PACKING * place.size()))
        if sum(file.size() for name, file in files.items() if _is_text(name)) > most:
            raise InputError(
                f"{place}: its labels unpack to more than the limit of {MAX_FILE_BYTES // MIB} MiB, "
                f"or {MAX_LABEL_PACKING} times its size"
            )
        # A compressed tar is only quick to read from its start to its end.
        listed = list(files.items())
        files = dict(listed[at] for at in reading_order([file.uri for file in files.values()]))
        folder = cls(f"{place}/{top}".rstrip("/"), files, EXPORT_MARKER in inside)
        folder.faults = [
            f"{place}/{name}: {why}" for name, why in contents.unreadable.items() if _is_text(name)
        ]
        folder.faults += [f"{place}: {contents.damage}"] if contents.damage else []
        return folder

    def __len__(self) -> int:
        return len(self._files)

    def ending(self, *suffixes: str) -> dict[str, Location]:
        return {name: file for name, file in self._files.items() if name.lower().endswith(suffixes)}

    def image_of(self, name: str) -> str:
        """The image that a file of one image's labels stands for. Our exports spell it without folders."""
        return posixpath.splitext(posixpath.basename(name) if self._is_export else name)[0]

    def descriptions(self, folder: str) -> tuple[Location, ...]:
        """The data.yaml and class lists that may hold for the YOLO files of a subfolder, nearest first."""
        parts = f"{self.root}/{folder}".rstrip("/").split("/")
        depth = len(self.root.split("/"))
        # Above the root, only the usual layouts are followed: labels/, labels/train/ and obj_train_data/.
        is_usual = "labels" in parts[-2:] or parts[-1].startswith("obj_")
        highest = max(min(depth, len(parts) - 2 * is_usual), 1)
        found: list[Location] = []
        for length in range(len(parts), highest - 1, -1):
            path = "/".join(parts[:length])
            files = self._describing[path] if self._files and length >= depth else _describing_in(path)
            found += sorted(files, key=precedence)
        return tuple(found)


def _is_text(name: str) -> bool:
    return name.lower().endswith(_TEXT)


def _describing_in(path: str) -> Iterable[Location]:
    with suppress(OSError):
        if (folder := Location(path)).path and path:
            return [folder / name for name in folder.children() if describes(name) and name[:2] != "._"]
    return []
