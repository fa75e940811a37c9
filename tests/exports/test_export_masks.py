import csv
import json

import numpy as np
import pyarrow.parquet as pq
import pytest
import supervision as sv
from PIL import Image
from pycocotools.coco import COCO
from scipy import ndimage

from tests.exports.runs import with_weaker
from tests.formats.samples import HEIGHT, WIDTH, encode, make_run, photo, turned, write
from uod_ray import rle
from uod_ray.errors import InputError
from uod_ray.evaluation.evaluate import evaluate, read_truth
from uod_ray.exports import export

pytestmark = pytest.mark.filterwarnings("ignore:__array__:DeprecationWarning")  # of pycocotools

Y, X = np.mgrid[:HEIGHT, :WIDTH]


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


MASKS = np.array(
    [
        disc(30, 30, 25) & ~disc(33, 28, 11),
        disc(80, 20, 12) | disc(110, 30, 9),
        (disc(190, 90, 30) & ~disc(185, 85, 14)) | disc(185, 85, 5),
        disc(70, 80, 1),
    ]
)


def run_with(folder, masks):
    """A run on one photo, which is stored on its side."""
    write(folder / "a.jpg", encode(photo().rotate(90, expand=True), "JPEG", exif=turned(6)))
    objects = [(rle.bounding_box(rle.encode(mask)), 1 / (n + 1), n % 2) for n, mask in enumerate(masks)]
    return make_run(folder, {"a.jpg": objects}, masks=masks)


@pytest.fixture
def run(tmp_path):
    return run_with(tmp_path / "photos", MASKS)


def test_pycocotools_and_supervision_read_the_coco_masks_exactly(run, tmp_path):
    export(run, "coco", out := tmp_path / "out.json")
    coco = COCO(out)
    assert np.array_equal([coco.annToMask(entry) for entry in coco.anns.values()], MASKS)
    assert [entry["area"] for entry in coco.anns.values()] == MASKS.sum(axis=(1, 2)).tolist()
    ((_, image, found),) = sv.DetectionDataset.from_coco(f"{tmp_path}/photos", str(out), force_masks=True)
    assert image.shape[:2] == (HEIGHT, WIDTH) and np.array_equal(found.mask, MASKS)
    assert evaluate(run, read_truth(out, run)).summary()["mask_iou"] == 1


def read_polygons(run, out):
    export(run, "yolo", out, polygons=True)
    ((_, _, found),) = sv.DetectionDataset.from_yolo(
        f"{out}/images", f"{out}/labels", f"{out}/data.yaml", True
    )
    return found.mask


def test_supervision_reads_the_polygons_within_a_pixel_but_for_a_bridge(run, tmp_path):
    for theirs, mask in zip(read_polygons(run, tmp_path / "out"), MASKS, strict=True):
        border = ndimage.binary_dilation(mask) & ~ndimage.binary_erosion(mask)
        stray = (theirs != mask) & ~border
        assert theirs.any() and not (stray & ~theirs).any()
        # Only a bridge adds pixels, in a line that is one pixel wide.
        assert stray.sum() <= (12 if ndimage.label(mask)[1] > 1 else 0)
    assert evaluate(run, read_truth(tmp_path / "out", run)).summary()["mask_iou"] > 0.85


def test_ragged_masks_keep_the_same_tolerance(tmp_path):
    fields = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, HEIGHT, WIDTH)), (0, 2.5, 2.5))
    pieces = [ndimage.label(field > 0)[0] for field in fields]
    masks = [piece == np.bincount(piece[piece > 0]).argmax() for piece in pieces]
    for theirs, mask in zip(
        read_polygons(run_with(tmp_path / "photos", masks), tmp_path / "out"), masks, strict=True
    ):
        border = ndimage.binary_dilation(mask, np.ones((3, 3))) & ~ndimage.binary_erosion(
            mask, np.ones((3, 3))
        )
        assert not ((theirs != mask) & ~border).any()


def test_voc_s_segmentations_number_the_objects_and_their_classes(run, tmp_path):
    export(run, "voc", out := tmp_path / "out")
    by_object, by_class = (Image.open(out / f"Segmentation{kind}/a.png") for kind in ("Object", "Class"))
    assert np.array_equal(by_object, np.tensordot([1, 2, 3, 4], MASKS, 1))
    assert np.array_equal(by_class, np.tensordot([1, 2, 1, 2], MASKS, 1))
    assert by_object.getpalette()[3:15] == [128, 0, 0, 0, 128, 0, 128, 128, 0, 0, 0, 128]
    assert Image.open(out / "JPEGImages/a.jpg").size == by_object.size
    assert (out / "ImageSets/Segmentation/trainval.txt").read_text() == "a\n"


def test_more_objects_than_voc_s_palette_holds_are_refused(tmp_path):
    run = run_with(tmp_path / "photos", [n == Y * WIDTH + X for n in range(255)])
    with pytest.raises(InputError, match=r"254 objects in an image, and a\.jpg has 255: use --format coco"):
        export(run, "voc", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    assert export(run, "voc", tmp_path / "out", min_score=1 / 254) == 254
    indices = np.asarray(Image.open(tmp_path / "out/SegmentationObject/a.png")).ravel()
    assert indices[252:255].tolist() == [253, 254, 0]
    with pytest.raises(InputError, match=r"254 classes.*coco"):
        names = write(tmp_path / "names.csv", "group,name,id\n0,cat,300\n")
        export(run, "voc", tmp_path / "out", names=names, min_score=0.1, overwrite=True)


def test_csv_has_the_area_of_each_mask(run, tmp_path):
    export(with_weaker(run, below=0.3), "csv", out := tmp_path / "out.csv", min_score=0)
    areas = [row["area"] for row in csv.DictReader(out.read_text().splitlines())]
    assert areas == [*map(str, MASKS[:3].sum(axis=(1, 2))), ""]


def test_a_weaker_box_is_never_passed_off_as_a_mask_or_as_background(run, tmp_path, capsys):
    run = with_weaker(run, below=0.4)
    with pytest.raises(InputError, match=r"no mask for 2 boxes.*above 0\.333"):
        export(run, "yolo", tmp_path / "yolo", min_score=0.1, polygons=True)
    export(run, "coco", tmp_path / "out.json", min_score=0.1)
    assert [bool(entry["segmentation"]) for entry in COCO(tmp_path / "out.json").anns.values()] == [
        1,
        1,
        0,
        0,
    ]
    assert "warning: there is no mask for 2 boxes" in capsys.readouterr().err
    export(run, "voc", tmp_path / "voc", min_score=0.1)
    by_class = np.asarray(Image.open(tmp_path / "voc/SegmentationClass/a.png"))
    assert [set(by_class[mask]) for mask in MASKS] == [{1}, {2}, {255}, {255}]


def test_parquet_and_the_overlay_carry_the_masks(run, tmp_path):
    export(run, "parquet", tmp_path / "out.parquet")
    (objects,) = pq.read_table(tmp_path / "out.parquet")["objects"].to_pylist()
    assert np.array_equal(list(map(rle.decode, objects["segmentation"])), MASKS)
    described = json.loads(pq.read_schema(tmp_path / "out.parquet").metadata[b"huggingface"])["info"]
    assert list(described["features"]["objects"]["segmentation"][0]) == ["size", "counts"]
    assert objects["area"] == MASKS.sum(axis=(1, 2)).tolist()
    export(run, "overlay", tmp_path / "out")
    change = np.abs(np.asarray(Image.open(tmp_path / "out/a.jpg"), int) - np.asarray(photo())).max(axis=2)
    ring, hole = disc(30, 30, 20) & ~disc(33, 28, 14), disc(33, 30, 6)
    assert change[ring].mean() > 20 > 8 > change[hole].mean()
