"""Writing labels, and counts of them, as CSV."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from uod_ray import rle
from uod_ray.arrays import Flags
from uod_ray.exports.detections import Detections
from uod_ray.formats.table import write_table

_ROWS_AT_ONCE = 2**12


def label_pieces(
    images: Iterable[Detections], areas: bool = False, held_out: Flags | None = None
) -> Iterator[str]:
    """The table of a collection. With the validation images marked in `held_out`, it has a `split`."""
    columns = ["x0", "y0", "x1", "y1", "label", "score", "group", *(["area"] if areas else [])]

    def rows() -> Iterator[list[object]]:
        for position, (image, _, objects) in enumerate(images):
            split = [] if held_out is None else ["val" if held_out[position] else "train"]
            for name, box, score, group, mask in objects:
                area = [rle.area(mask) if mask else ""] if areas else []
                yield [image, *box, name, score, group, *area, *split]
            if not objects:
                yield [image, *[""] * len(columns), *split]

    return _pieces(["image", *columns, *([] if held_out is None else ["split"])], rows())


def count_pieces(images: Iterable[Detections], classes: Collection[str]) -> Iterator[str]:
    """A row for every image and class."""

    def rows() -> Iterator[list[object]]:
        for image, _, objects in images:
            counts = Counter(found.name for found in objects)
            yield from ([image, name, counts[name]] for name in classes)

    return _pieces(["image", "label", "count"], rows())


def _pieces(header: Sequence[str], rows: Iterator[list[object]]) -> Iterator[str]:
    first_line = write_table(header, [])
    yield first_line
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield write_table(header, some).removeprefix(first_line)
