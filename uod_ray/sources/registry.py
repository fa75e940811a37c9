"""The kinds of container that are read, and how a file is known as one."""

from uod_ray.formats.images import kinds
from uod_ray.sources.archives import TarSource, ZipSource
from uod_ray.sources.parquet import ParquetSource
from uod_ray.sources.source import Container
from uod_ray.sources.stacks import StackSource
from uod_ray.sources.videos import VideoSource

CONTAINERS: list[Container] = [
    TarSource(),
    ZipSource(),
    VideoSource(),
    ParquetSource(),
    StackSource(),
]


def container_of_file(name: str, kind: str | None) -> Container | None:
    """The container that a file is, or for an image may be."""
    for container in CONTAINERS:
        if kind == container.KIND and (kind != kinds.IMAGE or name.lower().endswith(container.SUFFIXES)):
            return container
    return None


def container_of_scheme(scheme: str) -> Container:
    return next(container for container in CONTAINERS if scheme in container.SCHEMES)


def kind_of_name(name: str) -> str | None:
    """`kinds.kind_of_name`, which also knows the containers."""
    if (kind := kinds.kind_of_name(name)) == kinds.IMAGE:
        return kind
    spellings = (name.lower(), name.lower().partition("?")[0]) if kind is None else (name.lower(),)
    return next((c.KIND for c in CONTAINERS for text in spellings if text.endswith(c.SUFFIXES)), kind)


def kind_of_file(name: str, head: bytes) -> str | None:
    """The content decides, but RAW files are TIFFs, documents are zips, and Motion JPEG is JPEGs."""
    named, seen = kind_of_name(name), kinds.kind_of_content(head)
    is_ambiguous = seen in (kinds.ZIP, kinds.COMPRESSED) or kinds.image_format(head) == "TIFF"
    if named not in (None, kinds.IMAGE) and (is_ambiguous or name.lower().endswith((".mjpeg", ".mjpg"))):
        return named
    return seen or named
