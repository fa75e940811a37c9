"""The files of each export that is a folder."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from uod_ray.exports import voc_masks
from uod_ray.exports.coco import write_coco
from uod_ray.exports.detections import Detections
from uod_ray.exports.originals import Originals, in_parallel
from uod_ray.exports.staging import Write
from uod_ray.exports.voc import write_voc
from uod_ray.exports.yolo import write_data_yaml, write_yolo
from uod_ray.formats.names import flat_stems
from uod_ray.progress import say


class DataSet(NamedTuple):
    images: Sequence[Detections]
    categories: Sequence[str]

    held_out: Collection[str] | None
    """The validation images, or None without a split."""

    originals: Originals

    def subsets(self) -> dict[str, list[Detections]]:
        if self.held_out is None:
            return {"trainval": list(self.images)}
        train = [found for found in self.images if found.image not in self.held_out]
        return {"train": train, "val": [found for found in self.images if found.image in self.held_out]}


def write_coco_folder(data_set: DataSet, write: Write) -> None:
    for subset, images in data_set.subsets().items():
        write(f"annotations/instances_{subset}.json", write_coco(images, data_set.categories).encode())


def write_yolo_folder(data_set: DataSet, write: Write, polygons: bool) -> None:
    stems, held_out = flat_stems(data_set.originals.rows), data_set.held_out
    class_numbers = {name: number for number, name in enumerate(data_set.categories)}

    def write_image(found: Detections) -> None:
        subset = "" if held_out is None else "val/" if found.image in held_out else "train/"
        content, suffix = data_set.originals.copy(found.image, jpeg=False)
        write(f"images/{subset}{stems[found.image]}{suffix}", content)
        write(f"labels/{subset}{stems[found.image]}.txt", write_yolo(found, class_numbers, polygons).encode())

    in_parallel("exporting", write_image, data_set.images)
    write("data.yaml", write_data_yaml(data_set.categories, held_out is not None).encode())
    write("classes.txt", _lines(" ".join(name.splitlines()) for name in data_set.categories))


def write_voc_folder(data_set: DataSet, write: Write) -> None:
    stems = flat_stems(data_set.originals.rows, spaces=False)
    class_numbers = voc_masks.class_numbers(data_set.categories)
    has_masks = any(found.mask for image in data_set.images for found in image.objects)

    def write_image(found: Detections) -> None:
        stem = stems[found.image]
        write(f"JPEGImages/{stem}.jpg", data_set.originals.copy(found.image, jpeg=True)[0])
        write(f"Annotations/{stem}.xml", write_voc(found, f"{stem}.jpg", has_masks))
        if has_masks:
            by_object, by_class = voc_masks.write_segmentations(found, class_numbers)
            write(f"SegmentationObject/{stem}.png", by_object)
            write(f"SegmentationClass/{stem}.png", by_class)

    in_parallel("exporting", write_image, data_set.images)
    for subset, images in data_set.subsets().items():
        for task in ("Main", "Segmentation") if has_masks else ("Main",):
            write(f"ImageSets/{task}/{subset}.txt", _lines(stems[found.image] for found in images))
    for name, text in voc_masks.write_label_maps(class_numbers).items():
        write(name, text.encode())
    most = max(len(class_numbers) - 1, *(len(found.objects) for found in data_set.images))
    if has_masks and most > voc_masks.MAX_INDEX:
        say(
            f"warning: VOC's masks hold {voc_masks.MAX_INDEX} classes, and as many objects in an image; "
            "the others are marked as void. COCO and YOLO have no such limit"
        )


def _lines(texts: Iterable[str]) -> bytes:
    return "".join(f"{text}\n" for text in texts).encode()
