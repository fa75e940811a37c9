"""The contract of a kind of input. docs/architecture.md shows how to add one."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Literal, NamedTuple, Protocol

from uod_ray.errors import InputError
from uod_ray.formats import limits
from uod_ray.formats.images.kinds import IMAGE
from uod_ray.store.location import Location
from uod_ray.store.members import Member


@dataclass(frozen=True)
class ListingOptions:
    """The settings of `images` that choose the pictures."""

    archives: bool | Literal["auto"] = "auto"
    videos: bool | Literal["auto"] = "auto"
    fps: float = 1
    column: str = "auto"

    def enters(self, switch: str | None, beside_pictures: bool) -> bool:
        """Whether a container with this `SWITCH` is entered, in a source with loose pictures or without."""
        setting = getattr(self, switch) if switch else True
        return not beside_pictures if setting == "auto" else bool(setting)


class Origin(IntEnum):
    """Who put a file where it is. A later origin is read only if the earlier ones give no picture."""

    USER = 0
    ENCLOSING_EXPORT = 1
    """An export into the listed folder itself, or into one above it."""
    INNER_EXPORT = 2


class Found(NamedTuple):
    """What a source holds under one relative name. Inside a container, an empty name means the container."""

    name: str
    uri: str = ""
    kind: str | None = IMAGE
    """One of `formats.images.kinds`, or a container's `KIND`. None leaves it for a worker to look at."""
    stamp: str | None = None
    """Changes when the file does. A member takes its container's."""
    time: float | None = None
    """In seconds, for a frame."""
    problem: str | None = None
    """Why it cannot be read."""
    origin: Origin = Origin.USER


class UnreadableContainer(InputError):
    """The file is damaged from its start, or exceeds a limit. The text says why, without naming it."""


class NoPictures(InputError):
    """The file is sound, but is no container of pictures. The text says why, without naming it."""


class Source(Protocol):
    """A place that holds pictures, or further containers."""

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        """In the driver: all that `place` holds, under unique names."""


class Container(Source, Protocol):
    """A file that holds many pictures. Each gets a `Member`'s address, from which `read` alone finds it.

    `entries` raises UnreadableContainer or NoPictures. Any other InputError stops the command.
    """

    KIND: ClassVar[str]
    """What messages call such a file. If `kinds.kind_of_content` gives it too, the file needs no suffix."""
    SUFFIXES: ClassVar[tuple[str, ...]]
    SCHEMES: ClassVar[tuple[str, ...]]
    """Those of its members' addresses."""
    SWITCH: ClassVar[Literal["archives", "videos"] | None]
    """The option that says whether one inside a folder is entered. With None it always is."""
    HOLDS_FILES: ClassVar[bool] = False
    """Whether its members are files of any kind, and not just pictures."""
    IN_STRETCHES: ClassVar[bool] = False
    """Whether members with the same second number are decoded from one starting point, so by one worker."""

    def read(self, member: Member) -> bytes:
        """In any process and thread: the member as an image file. Raises OSError or UnreadableImage."""

    def may_hold_pictures(self, place: Location) -> bool:
        """Whether a user would miss the file if it is not entered."""
        return True

    def is_slow_to_list(self, place: Location) -> bool:
        """Whether the run should keep the entries."""
        return True

    def version(self) -> str:
        """Changes when `read` may give other bytes for an unchanged file."""
        return ""


def check_count(count: int, container: str, members: str) -> None:
    if count > limits.MAX_MEMBERS:
        raise UnreadableContainer(
            f"{container} that has more than the limit of {limits.MAX_MEMBERS:,} {members}"
        )


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > max(limits.MAX_UNPACKED_BYTES, limits.MAX_UNPACKED_RATIO * packed):
        raise UnreadableContainer(
            f"an archive that unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES // limits.MIB:,} "
            f"MiB, or {limits.MAX_UNPACKED_RATIO} times its size"
        )
