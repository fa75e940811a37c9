"""CSV labels: one row per box, under a header that says what each column is."""

import re
from collections.abc import Mapping, Sequence

from uod_ray.errors import InputError
from uod_ray.formats.images.kinds import SUFFIXES
from uod_ray.formats.table import Columns, Table, find_header, parse_number, unguard
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, Corners, Label, corners, detect_shares, is_set
from uod_ray.labels.wkt import from_wkt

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
        ("xmin", "ymin", "width", "height"),
        ("xcenter", "ycenter", "width", "height"),
        ("geometry",),
        ("wkt",),
    )
]
# Older versions of makesense.ai leave their header out.
_MAKESENSE_HEADER = "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name,image_width,image_height"
_MAKESENSE_ROW = re.compile(
    r"([,;\t])(?: ?-?\d[\d.eE+-]*\1){4}[^,;\t\n]+\.[a-zA-Z]{3,4}(?:\1 ?[\d.]+){2}\1?$", re.MULTILINE
)
_NO_VALUE = ("", "na", "n/a", "nan", "none", "null", "polygon empty", "multipolygon empty")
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


def starts_without_header(text: str) -> bool:
    """Whether the first line is a row of labels already: an image's name, and four numbers."""
    cells = [cell.strip(' "') for cell in re.split(r"[,;\t|]", text[:2000].lstrip().partition("\n")[0])]
    has_image = any(cell.lower().endswith(SUFFIXES) for cell in cells)
    return has_image and sum(parse_number(cell) is not None for cell in cells) >= 4


def read_csv_labels(text: str, source: str, masks: bool = False) -> list[Annotation]:
    """Every named image's labels. A row with a name and no corners is an image without objects."""
    header = "" if _layout(text) else _implied_header(text)
    layout = _layout(header or text)
    if layout is None:
        raise InputError(
            f"{source}, line 1: expected a header that names the columns image, x0, y0, x1, y1 and label: "
            "add one, in the order of your columns"
        )
    box_columns = list(layout)[1:]
    sides = {
        f"image {side}": [f"image{side}", f"img{side}", *([] if side in box_columns else [side])]
        for side in ("width", "height")
    }
    table, strays = Table(text, source, layout, _OPTIONAL | sides, header), Annotation(source, "")
    annotations: dict[str, Annotation] = {}
    overlong: list[tuple[str, list[str]]] = []
    latest = strays
    for row in table.rows(lambda fault, cells: overlong.append((fault, cells))):
        image = unguard(row["image"])
        has_box = not all(row[column].lower() in _NO_VALUE for column in box_columns)
        if not image:
            # Merged cells name an image in its first row only.
            (latest if has_box else strays).reject(str(table.error("names no image")))
            continue
        if image not in annotations:
            annotations[image] = Annotation(source, image, size=shapes.size(*map(row.get, sides)))
        latest = annotations[image]
        if has_box:
            _add(latest, table, row, box_columns, masks)
    for fault, cells in overlong:
        next((annotations[cell.strip()] for cell in cells if cell.strip() in annotations), strays).reject(
            fault
        )
    found = list(annotations.values())
    if table.heading_of("image width") == "width" and _sizes_are_of_boxes(found):
        for annotation in found:
            annotation.size = None
    detect_shares(found)
    return [strays, *found]


def _sizes_are_of_boxes(annotations: Sequence[Annotation]) -> bool:
    """Whether the columns `width` and `height` measure each row's box, and not its image."""
    firsts = [
        (one.labels[0].box, one.size) for one in annotations if one.labels and one.size and not one.faults
    ]
    # Corners may be inclusive, and sizes rounded.
    alike = sum(
        abs(x1 - x0 - width) <= 2 and abs(y1 - y0 - height) <= 2
        for (x0, y0, x1, y1), (height, width) in firsts
    )
    return alike > len(firsts) / 2


def _layout(text: str) -> Columns | None:
    return next((layout for layout in _LAYOUTS if find_header(text, layout)), None)


def _implied_header(text: str) -> str:
    row = _MAKESENSE_ROW.search(text[:2000].replace('"', ""))
    return _MAKESENSE_HEADER.replace(",", row[1]) if row else ""


def _add(
    annotation: Annotation, table: Table, row: Mapping[str, str], box_columns: Sequence[str], masks: bool
) -> None:
    name = shapes.class_name(unguard(row.get("class", "")))
    with annotation.entry(f"line {table.line}"):
        try:
            label = (
                Label(name, _box(table, row, box_columns))
                if box_columns[1:]
                else from_wkt(name, row[box_columns[0]], masks)
            )
        except InputError as error:
            annotation.reject(str(error))
            return
        difficult, truncated, crowd = (is_set(row.get(flag)) for flag in ("difficult", "truncated", "crowd"))
        annotation.add(label._replace(difficult=difficult, truncated=truncated, crowd=crowd))


def _box(table: Table, row: Mapping[str, str], box_columns: Sequence[str]) -> Corners:
    x0, y0, x1, y1 = values = [table.number(row, column) for column in box_columns]
    if values == [-1] * 4:  # As four zeros are, a placeholder for no object.
        return 0, 0, 0, 0
    if box_columns[0] == "xcenter":
        return shapes.centred(*values)
    if box_columns[2] in ("w", "width", "bboxwidth"):
        return corners(x0, y0, x0 + x1, y0 + y1)
    return corners(x0, y0, x1, y1)
