"""What every decoder is wrapped in: a check of the size before it starts, and silence while it works."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from uod_ray.formats.images.kinds import UnreadableImage
from uod_ray.formats.limits import MAX_DECODED_BYTES, MAX_PIXELS, MIB


def check_size(width: int, height: int, pixel_bytes: int = 1, limit: int = MAX_PIXELS) -> None:
    """Refuse a picture from its header, before any memory is spent on it."""
    if width * height > limit:
        raise UnreadableImage(f"{width} x {height} is larger than the limit of {limit // 10**6} megapixels")
    if width * height * pixel_bytes > MAX_DECODED_BYTES:
        raise UnreadableImage(f"its bands are larger than the limit of {MAX_DECODED_BYTES // MIB:,} MiB")


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Keep a decoder's remarks on odd metadata out of the log."""

    def refuse(_: logging.LogRecord) -> bool:
        return False

    logging.getLogger(library).addFilter(refuse)
    try:
        yield
    finally:
        logging.getLogger(library).removeFilter(refuse)
