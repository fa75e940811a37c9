"""Sort what sources hold into pictures, containers to enter, and what to name as skipped."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from uod_ray.formats.images.kinds import IMAGE, OTHER, why_not_read
from uod_ray.sources.file_list import FileList, ListedFile
from uod_ray.sources.folders import looked_at
from uod_ray.sources.indexes import Indexes
from uod_ray.sources.passed_over import RUN_MARKER, Exported, visibility
from uod_ray.sources.registry import container_of_file, kind_of_name
from uod_ray.sources.source import Container, Found, ListingOptions, NoPictures, Origin, UnreadableContainer
from uod_ray.store.location import Location, valid_text

_BATCH_ROWS = 2**14
_READERS = 8

_Waiting = tuple[Container, Found]


class Collector:
    def __init__(self, options: ListingOptions, indexes: Indexes) -> None:
        self.options, self.indexes = options, indexes
        self.count = 0
        """Of all that was met, for the progress."""
        self.skipped: dict[str, str] = {}
        self.empty: dict[str, str] = {}
        """By name, why a file that might have been a container holds no pictures."""
        self._files, self._rows = FileList(), list[ListedFile]()
        self._exported_members: list[Found] = []
        self._has_loose_pictures = False
        self._always_entered: list[_Waiting] = []
        self._switched: list[_Waiting] = []
        self._stopping = Event()

    def add_all(self, entries: Iterable[Found]) -> None:
        """Take a folder's or a list's entries, and enter the containers among them as the options say."""
        exported: dict[Origin, list[Found]] = defaultdict(list)
        for found in entries:
            self.count += 1
            if found.origin == Origin.USER:
                self._add(found)
            else:
                exported[found.origin].append(found)
        self._enter_waiting()
        for origin in sorted(exported):
            if self._is_empty:
                for found in exported[origin]:
                    self._add(found)
                self._enter_waiting()

    def add_picture(self, found: Found) -> None:
        self._rows.append((valid_text(found.name), found.uri, found.stamp, found.time))
        if len(self._rows) == _BATCH_ROWS:
            self._flush()

    def members(self, container: Container, file: Found) -> list[Found]:
        """With their stamps. Raises what `container.entries` does, and OSError."""
        place, members = Location(file.uri), []
        stamp = (file.stamp or place.stamp()) + container.version()
        for found in self.indexes.entries(container, place, stamp, self.options):
            if self._stopping.is_set():
                raise InterruptedError
            self.count += 1
            members.append(found._replace(stamp=stamp))
        return members

    def add_members(self, container: Container, file: Found, prefix: str, members: list[Found]) -> None:
        if container.HOLDS_FILES:
            members = list(_files_of_archive(members, is_local=Location(file.uri).path is not None))
        for member in members:
            found = member._replace(name=prefix + member.name if member.name else file.name)
            if container.HOLDS_FILES or found.problem:
                self._add(found, in_archive=True)
            elif found.origin == Origin.USER:
                self.add_picture(found)
            else:
                self._exported_members.append(found)

    def finish(self) -> FileList:
        """The pictures, under unique names."""
        self._enter_waiting()
        if self._is_empty:
            for found in self._exported_members:
                self.add_picture(found)
        self._flush()
        self._files.rename_repeats()
        return self._files

    @property
    def _is_empty(self) -> bool:
        return not self._rows and not self._files

    def _add(self, found: Found, *, in_archive: bool = False) -> None:
        self._has_loose_pictures |= found.kind == IMAGE and not found.problem and not in_archive
        container = container_of_file(found.name, found.kind)
        if found.problem:
            self._skip(found, found.problem)
        elif container and container.SWITCH is None:
            self._always_entered.append((container, found))
        elif container and in_archive:
            self._skip(found, f"{found.kind} inside an archive, which is not read: unpack the archive")
        elif container:
            self._switched.append((container, found))
        elif found.kind in (IMAGE, None):
            self.add_picture(found)
        elif found.kind and found.kind != OTHER:
            self._skip(found, why_not_read(found.kind))
        if len(self._always_entered) == _BATCH_ROWS:
            self._enter_pictures()

    def _enter_waiting(self) -> None:
        switched, self._switched = self._switched, []
        entered: list[_Waiting] = []
        closed: list[_Waiting] = []
        for container, file in switched:
            enters = self.options.enters(container.SWITCH, self._has_loose_pictures)
            (entered if enters else closed).append((container, file))
        with ThreadPoolExecutor(_READERS) as readers:
            missed = readers.map(lambda one: one[0].may_hold_pictures(Location(one[1].uri)), closed)
            for (container, file), is_missed in zip(closed, missed, strict=True):
                if is_missed:
                    self._skip(
                        file, f"{file.kind}: set images.{container.SWITCH}=true to read the images in it"
                    )
        self._enter(entered)
        self._enter_pictures()

    def _enter_pictures(self) -> None:
        waiting, self._always_entered = self._always_entered, []
        self._enter(waiting)

    def _enter(self, waiting: list[_Waiting]) -> None:
        def members_or_error(one: _Waiting) -> list[Found] | Exception:
            try:
                return self.members(*one)
            except (UnreadableContainer, NoPictures, OSError) as error:
                return error

        with ThreadPoolExecutor(_READERS) as readers:
            try:
                # A few at a time, so that the members of thousands of shards are never all held as objects.
                for start in range(0, len(waiting), _READERS):
                    some = waiting[start : start + _READERS]
                    for (container, file), members in zip(
                        some, readers.map(members_or_error, some), strict=True
                    ):
                        if isinstance(members, list):
                            self.add_members(container, file, f"{file.name}/", members)
                        else:
                            self._add_unopened(file, members)
            except BaseException:
                self._stopping.set()  # so that Ctrl-C does not wait for the end of a long tar
                raise

    def _add_unopened(self, file: Found, error: Exception) -> None:
        if isinstance(error, UnreadableContainer):
            self._skip(file, str(error))
        elif file.kind == IMAGE:
            self.add_picture(file)
        elif isinstance(error, OSError):
            self._skip(file, f"{file.kind} that cannot be read: {error.strerror}")
        else:
            self.empty[valid_text(file.name)] = str(error)

    def _skip(self, found: Found, reason: str) -> None:
        self.skipped[valid_text(found.name)] = reason

    def _flush(self) -> None:
        self._files.add(self._rows)
        self._rows.clear()


def _files_of_archive(members: list[Found], is_local: bool) -> Iterator[Found]:
    """What a folder of the same files would give, each with its kind."""
    uris = {member.name: member.uri for member in members if not member.problem}
    is_visible = visibility(uris, closed_by=(RUN_MARKER,))
    exported = Exported.among(uris, lambda name: Location(uris[name]))
    pictures = (name for name in uris if kind_of_name(name) == IMAGE and is_visible(name))
    latest_origin = min(map(exported.origin, pictures), default=Origin.USER)
    for member in members:
        kind = kind_of_name(member.name)
        if not member.name:
            yield member
        elif kind == OTHER or not is_visible(member.name) or exported.origin(member.name) > latest_origin:
            continue
        elif kind is not None:
            yield member._replace(kind=kind)
        elif not member.problem:
            yield member._replace(kind=looked_at(member.name, member.uri, None) if is_local else None)
