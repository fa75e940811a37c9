"""COCO JSON: one file for a collection, with boxes as left, top, width and height."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from uod_ray import rle
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE, MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import (
    Annotation,
    BadEntry,
    Label,
    corners,
    detect_shares,
    is_set,
    too_many_boxes,
)
from uod_ray.labels.json_file import as_dict, as_list


class _Object(NamedTuple):
    """All that is kept of an entry of `annotations`. The label's name is its category's id."""

    image_id: str
    label: Label | str
    """Or why there is none."""

    is_bitmap: bool
    is_from_cvat: bool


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
        image_id = _identifier(entry["image_id"])
        self._boxes[image_id] += 1
        if self._boxes[image_id] > MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(self._source, f"image_id {image_id}")
        try:
            label: Label | str = _label(entry, self._masks)
        except BadEntry as cause:
            label = str(cause)
        is_bitmap = isinstance(entry.get("segmentation"), dict)
        return _Object(image_id, label, is_bitmap, "occluded" in as_dict(entry.get("attributes")))


def is_coco(content: dict[str, Any]) -> bool:
    has_captions = any("caption" in as_dict(entry) for entry in as_list(content.get("annotations"))[:1])
    return "images" in content and ("annotations" in content or "categories" in content) and not has_captions


def read_coco(content: dict[str, Any], source: str) -> list[Annotation]:
    """Every listed image's labels, from JSON that was parsed with a `Condenser`."""
    names = {
        _identifier(category.get("id")): shapes.class_name(category.get("name"))
        for category in map(as_dict, _entries(content, "categories", source))
    }
    strays, entries = Annotation(source, ""), _entries(content, "annotations", source)
    annotations = _images(_entries(content, "images", source), strays)
    objects = (entry for entry in entries if isinstance(entry, _Object) and isinstance(entry.label, Label))
    only_crowds = all(isinstance(entry.label, Label) and entry.label.crowd for entry in objects)
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, _Object):
            owner = annotations.get(_identifier(as_dict(entry).get("image_id")), strays)
            owner.reject(f"{source}, annotation {number}: needs an image_id, and a bbox or a segmentation")
        # A file that was cut down by hand often keeps the boxes of images that it no longer lists.
        elif annotation := annotations.get(entry.image_id):
            if isinstance(entry.label, str):
                annotation.reject(f"{source}, annotation {number}: {entry.label}")
                continue
            label = entry.label._replace(name=names.get(entry.label.name) or entry.label.name)
            if (
                label.crowd
                and not label.unlabelled
                and entry.is_bitmap
                and (entry.is_from_cvat or only_crowds)
            ):
                label = label._replace(crowd=False)
                annotation.remarks = ("read masks as single objects, although CVAT marks each as a crowd",)
            annotation.add(label)
    found, classes = list(annotations.values()), list(filter(None, names.values()))
    detect_shares(found)
    is_ours = "uod-ray" in str(as_dict(content.get("info")).get("description"))
    for annotation in found:
        annotation.classes = classes
        annotation.may_be_unopened = not is_ours
        if annotation.relative:
            annotation.labels = [_in_shares(label, annotation) for label in annotation.labels]
    return [*found, strays]


def _entries(content: dict[str, Any], key: str, source: str) -> list[Any]:
    entries = content.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f"{source}: {key} is not a list")
    return entries


def _images(entries: Sequence[object], strays: Annotation) -> dict[str, Annotation]:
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
            first = annotations.setdefault(_identifier(entry["id"]), annotation)
            if first.image != name:
                shared_ids.add(_identifier(entry["id"]))
                raise BadEntry(f"{name!r} has the same id as {first.image!r}")
    return {key: annotation for key, annotation in annotations.items() if key not in shared_ids}


def _identifier(value: object) -> str:
    """One spelling for 7, 7.0 and "7"."""
    return shapes.text(int(value) if isinstance(value, float) and value.is_integer() else value)


def _label(entry: dict[str, Any], masks: bool) -> Label:
    """The box is `bbox`, or else the one around the segmentation."""
    label = Label(_identifier(entry.get("category_id")), (0, 0, 0, 0), crowd=is_set(entry.get("iscrowd")))
    label = label._replace(unlabelled=label.crowd and is_set(entry.get("unlabelled")))
    has_box = False
    with suppress(BadEntry):
        if len(bbox := as_list(entry.get("bbox"))) == 4:
            x, y, width, height = (shapes.number(value, "bbox") for value in bbox)
            label, has_box = label._replace(box=corners(x, y, x + width, y + height)), True
    has_area = label.box[0] < label.box[2] and label.box[1] < label.box[3]
    segmentation = entry.get("segmentation")
    if not segmentation and not has_box:
        raise BadEntry("bbox is not four numbers: left, top, width and height")
    if not segmentation or (has_area and not masks):
        return label
    try:
        if isinstance(segmentation, dict):
            mask = _mask(segmentation)
            shape = Label("", rle.bounding_box(mask), mask=mask if masks else None)
        else:
            pieces = as_list(segmentation)
            pieces = pieces if pieces and isinstance(pieces[0], list) else [pieces]
            shape = shapes.from_polygons("", pieces, masks)
    except BadEntry:
        if has_area:
            return label
        raise
    return label._replace(box=label.box if has_area else shape.box, mask=shape.mask, polygons=shape.polygons)


def _mask(segmentation: dict[str, Any]) -> rle.Rle:
    sides, counts = as_list(segmentation.get("size")), segmentation.get("counts")
    size = shapes.size(*sides[::-1]) if len(sides) == 2 else None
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
