"""The files of the training sets that are folders."""

import numpy as np

from uod_ray.errors import InputError
from uod_ray.exports import voc_masks
from uod_ray.exports.coco import coco_pieces
from uod_ray.exports.data_set import DataSet
from uod_ray.exports.originals import Original
from uod_ray.exports.selection import Selection
from uod_ray.exports.staging import Staging
from uod_ray.exports.voc import write_voc
from uod_ray.exports.yolo import write_data_yaml, write_yolo


def write_coco_folder(data_set: DataSet, files: Staging, copies: bool) -> None:
    ids = data_set.selection.categories.coco_ids()
    for subset, images in data_set.subsets().items():
        files.write_text(f"annotations/instances_{subset}.json", coco_pieces(images, ids))
    if copies:
        write_upright_copies(data_set, files)


def write_upright_copies(data_set: DataSet, files: Staging) -> None:
    """Every image under its own name, and with a split in the folder of its subset."""

    def write_image(original: Original) -> None:
        folder = "" if data_set.held_out is None else f"images/{data_set.subset(original.position)}/"
        name = data_set.selection.name(original.position)
        files.write(folder + name, original.copy(jpeg=name.lower().endswith((".jpg", ".jpeg")))[0])

    data_set.originals.for_each("exporting", write_image)


def write_yolo_folder(data_set: DataSet, files: Staging, polygons: bool, subfolders: bool) -> None:
    """The subsets have `subfolders` of their own, or else share the folders and are told apart by lists."""
    selection, stem_of = data_set.selection, data_set.flat_namer()
    categories, suffixes = selection.categories, np.empty(len(selection), "U4")

    def write_image(original: Original) -> None:
        found = selection.detections(original.position)
        stem = (f"{data_set.subset(original.position)}/" if subfolders else "") + stem_of(found.image)
        content, suffixes[original.position] = original.copy()
        files.write(f"images/{stem}{suffixes[original.position]}", content)
        files.write(f"labels/{stem}.txt", write_yolo(found, categories.numbers, polygons).encode())

    data_set.originals.for_each("exporting", write_image)
    places = {subset: f"images/{subset}" if subfolders else f"{subset}.txt" for subset in data_set.subsets()}
    for subset, place in () if subfolders else places.items():
        positions = (at for at in range(len(selection)) if data_set.subset(at) == subset)
        files.write_text(
            place, (f"./images/{stem_of(selection.name(at))}{suffixes[at]}\n" for at in positions)
        )
    files.write("data.yaml", write_data_yaml(categories.listed(), places).encode())
    files.write_text("classes.txt", (" ".join(name.splitlines()) + "\n" for name in categories.listed()))


def check_voc_limits(selection: Selection) -> None:
    if not selection.has_masks:
        return
    classes, crowded = len(voc_masks.class_numbers(selection.categories)) - 1, int(selection.counts.argmax())
    if selection.counts[crowded] > voc_masks.MAX_INDEX:
        excess = f"objects in an image, and {selection.name(crowded)} has {selection.counts[crowded]:,}"
    elif classes > voc_masks.MAX_INDEX:
        excess = f"classes, and there are {classes:,}"
    else:
        return
    raise InputError(
        f"VOC's masks hold {voc_masks.MAX_INDEX} {excess}: use --format coco, which has no limit"
    )


def write_voc_folder(data_set: DataSet, files: Staging) -> None:
    selection, stem_of = data_set.selection, data_set.flat_namer(spaces=False)
    class_numbers = voc_masks.class_numbers(selection.categories)

    def write_image(original: Original) -> None:
        found = selection.detections(original.position)
        stem = stem_of(found.image)
        files.write(f"JPEGImages/{stem}.jpg", original.copy(jpeg=True)[0])
        files.write(f"Annotations/{stem}.xml", write_voc(found, f"{stem}.jpg", selection.has_masks))
        if selection.has_masks:
            by_object, by_class = voc_masks.write_segmentations(found, class_numbers)
            files.write(f"SegmentationObject/{stem}.png", by_object)
            files.write(f"SegmentationClass/{stem}.png", by_class)

    data_set.originals.for_each("exporting", write_image)
    subsets = {"trainval": selection} if data_set.held_out is None else data_set.subsets()
    for subset, images in subsets.items():
        for task in ("Main", "Segmentation") if selection.has_masks else ("Main",):
            stems = (stem_of(images.name(position)) for position in range(len(images)))
            files.write_text(f"ImageSets/{task}/{subset}.txt", (f"{stem}\n" for stem in stems))
    for name, text in voc_masks.write_label_maps(class_numbers).items():
        files.write(name, text.encode())
