"""A TIFF file of several slices or times as a source. Its frames are named as a video's.

stack://NUMBER+COUNT/frame_000002::FILE
"""

from collections.abc import Iterator

from uod_ray.errors import InputError, RunError
from uod_ray.formats.images import tiff
from uod_ray.formats.images.kinds import IMAGE, UnreadableImage
from uod_ray.sources.cursors import Cursors
from uod_ray.sources.names import frame_name
from uod_ray.sources.source import Container, Found, ListingOptions, NoPictures, check_count
from uod_ray.sources.window import open_file
from uod_ray.store.location import Location
from uod_ray.store.members import Member

_REMOTE_BLOCK_BYTES = 2**18


class StackSource(Container):
    KIND = IMAGE
    SUFFIXES = (".tif", ".tiff", ".btf")
    SCHEMES = ("stack",)
    SWITCH = None

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        file = open_file(place, _REMOTE_BLOCK_BYTES)
        try:
            with tiff.opened(file) as opened:
                count = len(tiff.frames(opened))
        except (RunError, OSError):
            raise
        except Exception:  # Whatever is wrong with it, the worker that decodes it will say.
            count = 1
        if count < 2:
            raise NoPictures("a single picture")
        check_count(count, "a TIFF file", "frames")
        for number in range(count):
            name = frame_name(number)
            yield Found(name, Member("stack", place.uri, name, (number, count)).uri)

    def read(self, member: Member) -> bytes:
        try:
            return _cursors.read(member)
        except (InputError, RunError, OSError, MemoryError):
            raise
        except Exception as error:  # Decoders fail on damaged data with every kind of exception.
            raise UnreadableImage(f"damaged TIFF file: {' '.join(str(error).split())}") from None


class _SliceCursor:
    def __init__(self, place: Location) -> None:
        with tiff.opened(open_file(place, _REMOTE_BLOCK_BYTES)) as opened:
            self._frames = tiff.frames(opened)

    def read(self, member: Member) -> bytes:
        return tiff.plain_file(self._frames[member.numbers[0]])


_cursors = Cursors(_SliceCursor)
