"""CSV labels: one row per box, under a header that says what each column is."""

from collections.abc import Mapping, Sequence

from uod_ray.formats.labels.annotation import Annotation, Detections, Label, corners, is_set
from uod_ray.formats.table import Columns, Table, find_header, unguard, write_table

_IMAGE = ("image", "filename", "file", "imagepath", "filepath", "path", "imagename", "imageid")
_LAYOUTS: list[Columns] = [
    {"image": _IMAGE} | {column: [column] for column in box}
    for box in (
        ("x0", "y0", "x1", "y1"),
        ("xmin", "ymin", "xmax", "ymax"),
        ("x1", "y1", "x2", "y2"),
        ("left", "top", "right", "bottom"),
        ("x", "y", "w", "h"),
        ("x", "y", "width", "height"),
        ("left", "top", "width", "height"),
    )
]
_OPTIONAL = {
    "class": (
        "label",
        "class",
        "category",
        "name",
        "classname",
        "labelname",
        "classid",
        "categoryid",
        "group",
    ),
    "difficult": ("difficult",),
    "truncated": ("truncated", "istruncated"),
    "crowd": ("iscrowd", "isgroupof"),
}


def has_label_header(text: str) -> bool:
    return any(find_header(text, layout) for layout in _LAYOUTS)


def read_csv_labels(text: str, source: str) -> list[Annotation]:
    """Every named image's labels. A row with a name and no corners is an image without objects."""
    layout = next((layout for layout in _LAYOUTS if find_header(text, layout)), _LAYOUTS[0])
    table, box_columns = Table(text, source, layout, _OPTIONAL), list(layout)[1:]
    annotations: dict[str, Annotation] = {}
    for row in table:
        image = unguard(row["image"])
        if not image:
            raise table.error("names no image")
        if image not in annotations:
            annotations[image] = Annotation(source, image)
        if any(row[column] for column in box_columns):
            annotations[image].add(_label(table, row, box_columns))
    # No real box ends within the first pixel, so a table of such boxes holds shares of the image.
    relative = all(max(label.box) < 2 for found in annotations.values() for label in found.labels)
    for annotation in annotations.values():
        annotation.relative = relative
    return list(annotations.values())


def write_csv_labels(images: Sequence[Detections]) -> str:
    """The table of a collection."""
    return write_table(
        ("image", "x0", "y0", "x1", "y1", "label", "score", "group"),
        (
            (image, *found.box, found.name, found.score, found.group)
            for image, _, objects in images
            for found in objects
        ),
    )


def _label(table: Table, row: Mapping[str, str], box_columns: Sequence[str]) -> Label:
    x0, y0, x1, y1 = (table.number(row, column) for column in box_columns)
    if box_columns[2] in ("w", "width"):
        x1, y1 = x0 + x1, y0 + y1
    return Label(
        unguard(row.get("class", "")),
        corners(x0, y0, x1, y1),
        difficult=is_set(row.get("difficult")),
        truncated=is_set(row.get("truncated")),
        crowd=is_set(row.get("crowd")),
    )
