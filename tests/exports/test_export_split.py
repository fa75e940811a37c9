import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import supervision as sv
import yaml
from PIL import Image, ImageEnhance, ImageOps

from tests.formats.samples import HEIGHT, WIDTH, boxes_of, encode, make_run, photo, write
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth
from uod_ray.exports import export, split

CHANGES = {
    "copy": lambda picture: picture,
    "mirrored": ImageOps.mirror,
    "brighter": lambda picture: ImageEnhance.Brightness(picture).enhance(1.25),
    "grey": ImageOps.grayscale,
    "cropped": lambda picture: picture.resize(picture.size, box=(12, 5, WIDTH - 9, HEIGHT - 7)),
}


def run_of(folder, pictures):
    for name, picture in pictures.items():
        write(folder / name, encode(picture, "JPEG"))
    return make_run(folder, {name: [((n, 0, 150, 50), 1.0, 0)] for n, name in enumerate(pictures)})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Ten pictures, each with one changed twin, in a folder that is called like a split."""
    pictures = {f"{seed}.jpg": photo(seed=seed) for seed in range(10)}
    for seed, (name, change) in enumerate(2 * list(CHANGES.items())):
        pictures[f"val/{seed} {name}.jpg"] = change(photo(seed=seed))
    return run_of(tmp_path_factory.mktemp("split") / "photos", pictures)


def held_out(run, out, val, seed=0):
    export(replace(run, manifest={"config": {"seed": seed}}), "csv", out, val=val, overwrite=True)
    return {row["image"] for row in csv.DictReader(out.read_text().splitlines()) if row["split"] == "val"}


def test_near_copies_stay_on_one_side_and_the_seed_decides(run, tmp_path, monkeypatch):
    monkeypatch.setattr(split, "_PAIRS_AT_ONCE", 200)
    draws = [held_out(run, tmp_path / "out.csv", 0.4, seed) for seed in (0, 1, 2, 3, 0)]
    for images in draws:
        assert (len(images), len({name.removeprefix("val/")[0] for name in images})) == (8, 4)
    assert draws[0] == draws[4] != draws[1]


@pytest.mark.parametrize(("val", "count"), [(0.001, 2), (0.999, 18)])
def test_neither_side_is_empty(run, tmp_path, val, count):
    assert len(held_out(run, tmp_path / "out.csv", val)) == count


def test_a_fixed_camera_is_split_with_a_warning_and_mere_copies_are_not(tmp_path, capsys):
    frames = {f"{n}.jpg": Image.blend(photo(), photo(seed=n + 1), 0.22) for n in range(8)}
    assert 2 <= len(held_out(run_of(tmp_path / "frames", frames), tmp_path / "out.csv", 0.5)) <= 6
    assert "most images are alike" in capsys.readouterr().err
    for copies in (dict.fromkeys(("a.jpg", "b.jpg"), photo()), {"a.jpg": photo()}):
        with pytest.raises(InputError, match="not copies of each other"):
            held_out(run_of(tmp_path / "copies", copies), tmp_path / "out.csv", 0.5)


@pytest.mark.parametrize("format", ["yolo", "voc", "coco"])
def test_each_layout_has_both_sides_and_reads_back(run, tmp_path, format):
    out = tmp_path / "out"
    export(run, "yolo", out)
    export(run, format, out, val=0.2, overwrite=True)
    if format == "yolo":
        description = yaml.safe_load((out / "data.yaml").read_text())
        assert description == {"train": "images/train", "val": "images/val", "names": {0: "group_0"}}
        folders = [(f"{out}/images/{side}", f"{out}/labels/{side}") for side in ("train", "val")]
        sets = [sv.DetectionDataset.from_yolo(*pair, f"{out}/data.yaml") for pair in folders]
        sides = [np.concatenate([found.xyxy for _, _, found in each]) for each in sets]
    elif format == "voc":
        sides = [(out / f"ImageSets/Main/{side}.txt").read_text().split() for side in ("train", "val")]
    else:
        files = [out / f"annotations/instances_{side}.json" for side in ("train", "val")]
        sides = [json.loads(file.read_text())["images"] for file in files]
    assert (list(map(len, sides)), (out / "labels").exists()) == ([16, 4], format == "yolo")
    expected = {row["image"]: [(row["x0"], 0, 150, 50)] for row in run.objects.to_pylist()}
    assert boxes_of(read_truth(out, run)) == expected
