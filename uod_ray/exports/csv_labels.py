"""Writing labels as CSV."""

from collections.abc import Collection, Sequence

from uod_ray.exports.detections import Detection, Detections
from uod_ray.formats.table import write_table


def write_csv_labels(images: Sequence[Detections], held_out: Collection[str] | None = None) -> str:
    """The table of a collection. With the validation images `held_out`, it has a column `split`."""
    header = ["image", "x0", "y0", "x1", "y1", "label", "score", "group", *(["split"] if held_out else [])]

    def rows(image: str, objects: Sequence[Detection]) -> list[list[object]]:
        split = ["val" if image in held_out else "train"] if held_out else []
        cells = [[*found.box, found.name, found.score, found.group] for found in objects] or [[""] * 7]
        return [[image, *some, *split] for some in cells]

    return write_table(header, (row for image, _, objects in images for row in rows(image, objects)))
