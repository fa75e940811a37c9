"""Whether Datumaro, Ultralytics' loader and Hugging Face's `datasets` find the right objects in the exports.

The first two replace OpenCV, so install all three and uod-ray in an environment of their own. They look for
the network: run `unshare -n python -m benchmarks.readers`. A mismatch exits with 1.
"""

import os
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from PIL import Image

from uod_ray import rle
from uod_ray.exports import export
from uod_ray.store.location import Location
from uod_ray.store.results import MASK, SCHEMAS, Results

HEIGHT, WIDTH = 120, 160
IMAGES = ["a b#1.jpg", "cats/b.png", "c.webp", "猫.tif", "turned.jpg", "empty.jpg"]
CLASS_LISTS = [["traffic light", "no", "007"], ["a: b", "#c", "background"]]

Objects = list[tuple[str, list[int]]]


def make_run(folder: Path, classes: list[str]) -> tuple[Results, Objects]:
    """A `learn` run with masks, and its objects' names and boxes."""
    images, objects, rng = [], [], np.random.default_rng(0)
    for number, name in enumerate(IMAGES):
        picture = Image.fromarray(rng.integers(0, 256, (6, 8, 3), np.uint8)).resize((WIDTH, HEIGHT))
        exif = Image.Exif()
        if name == "turned.jpg":
            picture, exif[0x0112] = picture.rotate(90, expand=True), 6
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        picture.save(folder / name, exif=exif)
        images.append({"image": name, "uri": str(folder / name), "height": HEIGHT, "width": WIDTH})
        for rank, x0 in enumerate(() if name == "empty.jpg" else (5 + number, 80 + number)):
            group, mask = (
                (number + rank) % len(classes),
                rle.encode_window(np.tri(40, dtype=bool), x0, 9, (HEIGHT, WIDTH)),
            )
            box = dict(zip(("x0", "y0", "x1", "y1"), rle.bounding_box(mask), strict=True))
            objects.append(
                box
                | {
                    "image": name,
                    "rank": rank,
                    "score": 1,
                    "group": group,
                    "label": classes[group],
                    "mask": mask,
                }
            )
    tables = {name: schema.empty_table() for name, schema in SCHEMAS.items()}
    tables["images"] = pa.Table.from_pylist(images, SCHEMAS["images"])
    tables["objects"] = pa.Table.from_pylist(objects, SCHEMAS["objects"].append(MASK))
    run = Results(Location(str(folder)), {"examples": ["empty.jpg"]}, **tables)
    rows = run.objects.to_pylist()
    return run, [(row["label"], [row["x0"], row["y0"], row["x1"], row["y1"]]) for row in rows]


def read_voc_with_datumaro(folder: Path, masks: bool) -> tuple[int, Objects]:
    datumaro = import_module("datumaro")
    data_set = datumaro.Dataset.import_from(str(folder), "voc_segmentation" if masks else "voc_detection")
    names, objects = data_set.categories()[datumaro.AnnotationType.label], []
    for found in (found for item in data_set for found in item.annotations):
        if masks and found.label:
            objects.append((names[found.label].name, list(rle.bounding_box(rle.encode(found.image)))))
        elif not masks:  # Datumaro keeps VOC's corners as they are written, counted from 1.
            x0, y0, x1, y1 = map(round, found.points)
            objects.append((names[found.label].name, [x0 - 1, y0 - 1, x1, y1]))
    return sum(item.media.data.shape[:2] == (HEIGHT, WIDTH) for item in data_set), objects


def read_yolo_with_datumaro(folder: Path, masks: bool) -> tuple[int, Objects]:
    datumaro = import_module("datumaro")
    data_set = datumaro.Dataset.import_from(str(folder), "yolo")
    names = data_set.categories()[datumaro.AnnotationType.label]
    boxes = (found for item in data_set for found in item.annotations)
    objects = [(names[found.label].name, list(map(round, found.points))) for found in boxes]
    return sum(item.media.data.shape[:2] == (HEIGHT, WIDTH) for item in data_set), objects


def read_parquet_with_datasets(folder: Path, masks: bool) -> tuple[int, Objects]:
    splits = import_module("datasets").load_dataset(str(folder), download_mode="force_redownload")
    names, objects = splits["train"].features["objects"]["category"].feature.names, []
    rows = [row for split in splits.values() for row in split]
    for found in (row["objects"] for row in rows):
        for number, (x, y, width, height), mask in zip(
            found["category"], found["bbox"], found["segmentation"], strict=True
        ):
            box = rle.bounding_box(mask) if masks else (x, y, x + width, y + height)
            objects.append((names[number], list(box)))
    return sum(row["image"].size == (WIDTH, HEIGHT) for row in rows), objects


def read_yolo_with_ultralytics(folder: Path, masks: bool) -> tuple[int, Objects]:
    data = import_module("ultralytics.data.utils").check_det_dataset(str(folder / "data.yaml"), False)
    loader, task = import_module("ultralytics.data.dataset").YOLODataset, "segment" if masks else "detect"
    # An image that both sides have is counted twice, which is a mismatch.
    sides = data["train"], data["val"]
    images = [image for side in sides for image in loader(side, data=data, task=task, augment=False).labels]
    objects = []
    for image in images:
        for (kind,), box in zip(image["cls"], image["bboxes"] * (2 * [WIDTH, HEIGHT]), strict=True):
            # An outline runs through the centres of the border's pixels.
            corners = np.append(box[:2] - box[2:] / 2 - masks / 2, box[:2] + box[2:] / 2 + masks / 2)
            objects.append((data["names"][int(kind)], corners.round().astype(int).tolist()))
    return sum(tuple(image["shape"]) == (HEIGHT, WIDTH) for image in images), objects


def main() -> int:
    correct = []
    with TemporaryDirectory() as scratch:
        os.environ.update(YOLO_CONFIG_DIR=scratch, YOLO_OFFLINE="true", YOLO_VERBOSE="false")
        os.environ.update(HF_HOME=scratch, HF_HUB_OFFLINE="1", HF_DATASETS_DISABLE_PROGRESS_BARS="1")
        for classes in CLASS_LISTS:
            run, expected = make_run(Path(scratch, "photos"), classes)
            for val, masks in ((None, False), (0.3, False), (0.3, True)):
                # Each export overwrites the last, beside the caches that Ultralytics has left.
                export(run, "voc", voc := Path(scratch, "voc"), val=val, overwrite=True)
                export(run, "yolo", yolo := Path(scratch, "yolo"), val=val, polygons=masks, overwrite=True)
                export(run, "parquet", parquet := Path(scratch, "parquet"), val=val, overwrite=True)
                readers = [
                    (read_voc_with_datumaro, voc),
                    (read_yolo_with_ultralytics, yolo),
                    (read_parquet_with_datasets, parquet),
                    *([] if masks else [(read_yolo_with_datumaro, yolo)]),
                ]
                for read, folder in readers:
                    count, objects = read(folder, masks)
                    correct.append((count, sorted(objects)) == (len(IMAGES), sorted(expected)))
                    outcome = "right" if correct[-1] else f"WRONG: {count} images with {objects}"
                    print(f"{read.__name__}, {classes}, val={val}, masks={masks}: {outcome}")
    return int(not all(correct))


if __name__ == "__main__":
    sys.exit(main())
