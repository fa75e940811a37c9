"""CSV labels: one row per box, under a header that says what each column is."""

import re
from collections.abc import Mapping, Sequence

from uod_ray.errors import InputError
from uod_ray.formats.table import Columns, Table, find_header, unguard
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, Label, corners, detect_shares, is_set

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
        ("bboxx", "bboxy", "bboxwidth", "bboxheight"),
    )
]
# Older versions of makesense.ai leave their header out.
_MAKESENSE_HEADER = "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name,image_width,image_height"
_MAKESENSE_ROW = re.compile(
    r"([,;\t])(?: ?-?\d[\d.eE+-]*\1){4}[^,;\t\n]+\.[a-zA-Z]{3,4}(?:\1 ?[\d.]+){2}\1?$", re.MULTILINE
)
_OPTIONAL: dict[str, Sequence[str]] = {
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


def is_label_table(text: str) -> bool:
    return bool(_layout(text) or _implied_header(text))


def read_csv_labels(text: str, source: str) -> list[Annotation]:
    """Every named image's labels. A row with a name and no corners is an image without objects."""
    header = "" if _layout(text) else _implied_header(text)
    layout = _layout(header or text) or _LAYOUTS[0]
    box_columns = list(layout)[1:]
    sides = {
        f"image {side}": [f"image{side}", f"img{side}", *([] if side in box_columns else [side])]
        for side in ("width", "height")
    }
    table, strays = Table(text, source, layout, _OPTIONAL | sides, header), Annotation(source, "")
    annotations = {"": strays}
    for row in table.rows(strays.reject):
        image = unguard(row["image"])
        if image not in annotations:
            annotations[image] = Annotation(source, image, size=shapes.size(*map(row.get, sides)))
        if not image:
            strays.reject(str(table.error("names no image")))
        elif any(row[column] for column in box_columns):
            try:
                label = _label(table, row, box_columns)
            except InputError as error:
                annotations[image].reject(str(error))
            else:
                annotations[image].add(label)
    detect_shares(list(annotations.values()))
    return list(annotations.values())


def _layout(text: str) -> Columns | None:
    return next((layout for layout in _LAYOUTS if find_header(text, layout)), None)


def _implied_header(text: str) -> str:
    row = _MAKESENSE_ROW.search(text[:2000].replace('"', ""))
    return _MAKESENSE_HEADER.replace(",", row[1]) if row else ""


def _label(table: Table, row: Mapping[str, str], box_columns: Sequence[str]) -> Label:
    x0, y0, x1, y1 = (table.number(row, column) for column in box_columns)
    if box_columns[2] in ("w", "width", "bboxwidth"):
        x1, y1 = x0 + x1, y0 + y1
    return Label(
        shapes.class_name(unguard(row.get("class", ""))),
        corners(x0, y0, x1, y1),
        difficult=is_set(row.get("difficult")),
        truncated=is_set(row.get("truncated")),
        crowd=is_set(row.get("crowd")),
    )
