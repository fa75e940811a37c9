"""Read what a listing has named, from its address alone."""

from uod_ray.formats.images import decode
from uod_ray.store.location import Location


def read_image_file(location: Location) -> bytes:
    """The bytes of a listed picture, as an image file for `decode.read_image`."""
    return decode.read_image_file(location)
