"""COCO JSON: one file for a collection, with boxes as left, top, width and height."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE, MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import (
    Annotation,
    BadEntry,
    Corners,
    Label,
    detect_shares,
    is_set,
    too_many_boxes,
)
from uod_ray.labels.class_names import natural_order
from uod_ray.labels.json_file import as_dict, as_list
from uod_ray.progress import counted

_IDS_SHOWN = 10
_MOST_CONTRADICTIONS = 0.2
_LOOSENESS = 3
"""Pixels by which a sound bbox may pass its segmentation."""


class _Object(NamedTuple):
    """All that is kept of an entry of `annotations`. The label's name is its category's id."""

    image_id: str
    label: Label | str
    """Or why there is none."""

    is_from_cvat: bool

    extent: Corners | None
    """The box around the segmentation."""

    mask_size: Size | None


class Condenser:
    """Reduces the entries of `annotations` while they are parsed, since their polygons can fill gigabytes."""

    def __init__(self, source: str, masks: bool) -> None:
        self._source, self._masks, self._boxes = source, masks, Counter[str]()

    def __call__(self, entry: dict[str, Any]) -> object:
        is_object = "image_id" in entry and not entry.keys().isdisjoint(
            ("bbox", "segmentation", "category_id")
        )
        if not is_object or "file_name" in entry:
            return entry
        image_id = shapes.identifier(entry["image_id"])
        self._boxes[image_id] += 1
        if self._boxes[image_id] > MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(self._source, f"image_id {image_id}")
        attributes, segmentation = as_dict(entry.get("attributes")), entry.get("segmentation")
        outline: Label | BadEntry | None = None
        try:
            outline = _outline(segmentation, self._masks) if segmentation else None
        except BadEntry as cause:
            outline = cause
        try:
            label: Label | str = _label(entry, outline, shapes.angle(attributes.get("rotation", 0)))
        except BadEntry as cause:
            label = str(cause)
        extent = outline.box if isinstance(outline, Label) else None
        mask_size = _mask_size(segmentation) if isinstance(segmentation, dict) else None
        return _Object(image_id, label, "occluded" in attributes, extent, mask_size)


def is_coco(content: dict[str, Any]) -> bool:
    has_captions = any("caption" in as_dict(entry) for entry in as_list(content.get("annotations"))[:1])
    return "images" in content and ("annotations" in content or "categories" in content) and not has_captions


def read_coco(content: dict[str, Any], source: str) -> list[Annotation]:
    """Every listed image's labels, from JSON that was parsed with a `Condenser`."""
    names = _categories(_entries(content, "categories", source), source)
    strays, entries = Annotation(source, ""), _entries(content, "annotations", source)
    annotations, listed = _images(_entries(content, "images", source), strays)
    info = as_dict(content.get("info"))
    is_ours = "uod-ray" in str(info.get("description"))
    for annotation in annotations.values():
        annotation.may_be_unopened = not is_ours
        annotation.upright = "label studio" in str(info).lower()
    objects = [entry for entry in entries if isinstance(entry, _Object)]
    _check_unlisted(objects, listed, strays)
    contradictions = {} if is_ours else _contradictions(entries, annotations, source)
    only_crowds = all(entry.label.crowd for entry in objects if isinstance(entry.label, Label))
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, _Object):
            owner = annotations.get(shapes.identifier(as_dict(entry).get("image_id")), strays)
            owner.reject(f"{source}, annotation {number}: needs an image_id, and a bbox or a segmentation")
        elif entry.image_id in annotations:
            owner = annotations[entry.image_id]
            label = contradictions.get(number, entry.label)
            if isinstance(label, str):
                owner.reject(f"{source}, annotation {number}: {label}")
                continue
            if (
                label.crowd
                and not label.unlabelled
                and entry.mask_size
                and (entry.is_from_cvat or only_crowds)
            ):
                label = label._replace(crowd=False)
                owner.remark("read masks as single objects, although CVAT marks each as a crowd")
            if names and label.name not in names and not label.crowd:
                owner.warnings = ("a category_id is not among the categories, and goes by its number",)
            owner.add(label._replace(name=names.get(label.name) or label.name))
    found, classes = list(annotations.values()), list(filter(None, names.values()))
    detect_shares(found)
    for annotation in found:
        annotation.classes = classes
        if annotation.relative:
            annotation.labels = [_in_shares(label, annotation) for label in annotation.labels]
    return [*found, strays]


def _categories(entries: Sequence[object], source: str) -> dict[str, str]:
    names: dict[str, str] = {}
    for category in map(as_dict, entries):
        key, name = shapes.identifier(category.get("id")), shapes.class_name(category.get("name"))
        if key and names.setdefault(key, name) != name:
            raise InputError(
                f"{source}: the categories {names[key]!r} and {name!r} share the id {key[:40]!r}: "
                "give each its own"
            )
    return names


def _check_unlisted(objects: Sequence[_Object], listed: set[str], strays: Annotation) -> None:
    """A file that was cut down by hand keeps the boxes of images that it no longer lists. So do wrong ids."""
    unlisted = [entry.image_id for entry in objects if entry.image_id not in listed]
    if not unlisted or strays.faults:
        return
    boxes = (
        f"{counted(len(unlisted), 'box', 'boxes')} of image ids that are not listed ({_some(set(unlisted))})"
    )
    if bare := listed - {entry.image_id for entry in objects}:
        raise InputError(
            f"{strays.source}: has {boxes}, and listed images without a box ({_some(bare)}): "
            "the ids may be shifted. Correct them, or delete those boxes"
        )
    strays.warnings = (f"{strays.source}: passed over {boxes}",)


def _some(ids: set[str]) -> str:
    shown = [" ".join(one[:40].split()) for one in sorted(ids, key=natural_order)[:_IDS_SHOWN]]
    return ", ".join(shown) + (" and more" if len(ids) > _IDS_SHOWN else "")


def _contradictions(
    entries: Sequence[object], annotations: dict[str, Annotation], source: str
) -> dict[int, str]:
    """By number, the entries whose bbox is not their segmentation's. Many show a wrong convention."""
    found, compared = {}, 0
    for number, entry in enumerate(entries, 1):
        if not (isinstance(entry, _Object) and isinstance(entry.label, Label) and entry.extent):
            continue
        owner, box = annotations.get(entry.image_id), entry.label.box
        # A mask may be smaller than its image, and a bbox in fractions may stand beside a polygon in pixels.
        if owner and entry.mask_size in (None, owner.size) and min(max(box), max(entry.extent)) >= 2:
            compared += 1
            if _disagree(box, entry.extent):
                found[number] = (
                    f"its bbox ({_spelled(box)}) is not around its segmentation ({_spelled(entry.extent)}), "
                    "as left, top, width and height from the top left"
                )
    if len(found) > _MOST_CONTRADICTIONS * compared:
        first = min(found)
        raise InputError(
            f"{source}, annotation {first}: {found[first]}. That holds for {len(found)} of {compared}: "
            "correct the boxes, or leave them out"
        )
    return found


def _disagree(box: Corners, extent: Corners) -> bool:
    """Whether most of `extent` lies outside `box`, or the width and height are really the far corner."""
    shared = [min(box[axis + 2] + 1, extent[axis + 2]) - max(box[axis] - 1, extent[axis]) for axis in (0, 1)]
    if min(shared) < 0 or 2 * shared[0] * shared[1] < (extent[2] - extent[0]) * (extent[3] - extent[1]):
        return True
    is_corner = all(abs(box[axis + 2] - box[axis] - extent[axis + 2]) <= 1 for axis in (0, 1))
    return is_corner and max(box[2] - extent[2], box[3] - extent[3]) > _LOOSENESS


def _spelled(box: Corners) -> str:
    return ", ".join(f"{value:g}" for value in (box[0], box[1], box[2] - box[0], box[3] - box[1]))


def _entries(content: dict[str, Any], key: str, source: str) -> list[Any]:
    entries = content.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f"{source}: {key} is not a list")
    return entries


def _images(entries: Sequence[object], strays: Annotation) -> tuple[dict[str, Annotation], set[str]]:
    """The annotation of each id that names one image, and all the ids."""
    annotations: dict[str, Annotation] = {}
    shared_ids = set()
    for number, entry in enumerate(map(as_dict, entries), 1):
        with strays.entry(f"image {number}"):
            name = entry.get("file_name") or entry.get("coco_url")
            if not isinstance(name, str) or "id" not in entry:
                raise BadEntry("needs an id and a file_name")
            annotation = Annotation(
                strays.source, name, size=shapes.size(entry.get("width"), entry.get("height"))
            )
            annotation.stated_image = shapes.text(as_dict(entry.get("extra")).get("name"))  # Roboflow's
            first = annotations.setdefault(shapes.identifier(entry["id"]), annotation)
            if first.image != name:
                shared_ids.add(shapes.identifier(entry["id"]))
                raise BadEntry(f"{name!r} has the same id as {first.image!r}")
    return {key: annotation for key, annotation in annotations.items() if key not in shared_ids}, set(
        annotations
    )


def _label(entry: dict[str, Any], outline: Label | BadEntry | None, degrees: float) -> Label:
    """The box is `bbox`, turned by CVAT's `degrees`, or else the one around the segmentation."""
    crowd = is_set(entry.get("iscrowd"))
    label = outline if isinstance(outline, Label) else Label("", (0, 0, 0, 0))
    label = label._replace(name=shapes.identifier(entry.get("category_id")), crowd=crowd)
    label = label._replace(unlabelled=crowd and is_set(entry.get("unlabelled")))
    if outline is None:
        return label._replace(box=shapes.turned(shapes.from_bbox(entry.get("bbox")), degrees))
    with suppress(BadEntry):
        x0, y0, x1, y1 = box = shapes.from_bbox(entry.get("bbox"))
        # The outline of a turned shape is turned already, where its bbox may not be.
        if x0 < x1 and y0 < y1 and not (degrees and isinstance(outline, Label)):
            return label._replace(box=shapes.turned(box, degrees))
    if isinstance(outline, BadEntry):
        raise outline
    return label


def _outline(segmentation: object, masks: bool) -> Label:
    if isinstance(segmentation, dict):
        mask = _mask(segmentation)
        if not rle.area(mask):
            raise BadEntry("a mask is empty")
        return Label("", rle.bounding_box(mask), mask=mask if masks else None)
    pieces = as_list(segmentation)
    return shapes.from_polygons("", pieces if pieces and isinstance(pieces[0], list) else [pieces], masks)


def _mask_size(segmentation: dict[str, Any]) -> Size | None:
    sides = as_list(segmentation.get("size"))
    return shapes.size(*sides[::-1]) if len(sides) == 2 else None


def _mask(segmentation: dict[str, Any]) -> rle.Rle:
    size, counts = _mask_size(segmentation), segmentation.get("counts")
    if not size or size[0] * size[1] > MAX_JPEG_PIXELS:
        raise BadEntry(f"a mask needs a size of at most {MAX_JPEG_PIXELS // 10**6} megapixels")
    try:
        lengths = rle.run_lengths(counts) if isinstance(counts, str) else np.array(counts, np.int64).ravel()
        return rle.from_run_lengths(lengths, size)
    except (ValueError, TypeError, OverflowError):
        raise BadEntry(f"a mask's counts are not the runs of {size[1]} x {size[0]} pixels") from None


def _in_shares(label: Label, annotation: Annotation) -> Label:
    """Beside boxes in fractions, the polygons may still be in pixels."""
    if all(max(polygon) < 2 for polygon in label.polygons):
        return label
    if not annotation.size:
        return label._replace(polygons=())
    pieces = (np.reshape(polygon, (-1, 2)) / annotation.size[::-1] for polygon in label.polygons)
    return label._replace(polygons=tuple(piece.ravel().tolist() for piece in pieces))
