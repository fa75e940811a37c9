"""Read what a listing has named, from its address alone."""

import errno

from uod_ray.arrays import Size
from uod_ray.formats.images.decode import identify
from uod_ray.formats.images.kinds import IMAGE, SIGNATURE_BYTES, UnreadableImage, kind_of_name
from uod_ray.formats.images.regions import RESIZED, DecodedImage, Regions, TiledImage
from uod_ray.formats.limits import MAX_FILE_BYTES, MAX_PIXELS, MIB
from uod_ray.sources.registry import container_of_scheme
from uod_ray.sources.window import open_file
from uod_ray.store.location import Location


def read_image_file(location: Location) -> bytes:
    """A file, an archive's member, a frame or a row, as the bytes of an image file for `decode.read_image`.

    Of a file whose suffix is no image's the first bytes are read first, so that a large one is never fetched
    in vain. Raises UnreadableImage if it is too large or no image, and OSError if it is missing or forbidden.
    """
    try:
        if member := location.member:
            return container_of_scheme(member.scheme).read(member)
        if kind_of_name(location.name) != IMAGE:
            identify(location.read_range(0, SIGNATURE_BYTES))
        return location.read(MAX_FILE_BYTES)
    except OSError as error:
        if error.errno == errno.EFBIG:
            raise UnreadableImage(f"the file is {error.strerror}") from None
        raise


def open_tiled(location: Location, size: Size | None = None) -> TiledImage | None:
    """The image, if it is a TIFF file that is too large for `read_image_file`. Its `size` spares a look."""
    if location.member or (size and size[0] * size[1] <= MAX_PIXELS):
        return None
    return TiledImage.open(open_file(location, MIB))


def open_regions(location: Location, size: Size) -> Regions:
    """An image that had this size. Reading it raises UnreadableImage if it has another one now."""
    if (tiled := open_tiled(location, size)) and tiled.size != size:
        raise UnreadableImage(RESIZED)
    return tiled or DecodedImage(read_image_file(location), size)
