import csv
import json
from dataclasses import replace
from itertools import chain, pairwise
from string import ascii_lowercase

import numpy as np
import pytest
import supervision as sv
import yaml
from PIL import Image, ImageDraw, ImageEnhance, ImageOps

from tests.exports.runs import with_column
from tests.formats.samples import HEIGHT, WIDTH, boxes_of, encode, make_run, photo, write
from uod_ray.arrays import unit
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth
from uod_ray.exports import export
from uod_ray.exports.signature_index import SignatureIndex, pack
from uod_ray.exports.sketch import orientations

CHANGES = {
    "copy": lambda picture: picture,
    "mirrored": ImageOps.mirror,
    "brighter": lambda picture: ImageEnhance.Brightness(picture).enhance(1.25),
    "grey": ImageOps.grayscale,
    "cropped": lambda picture: picture.resize(picture.size, box=(12, 5, WIDTH - 9, HEIGHT - 7)),
}


def run_of(folder, pictures, groups=None):
    """One object in each picture. It is of group 0, or of the one that `groups` gives for its name."""
    for name, picture in pictures.items():
        write(folder / name, encode(picture, "JPEG"))
    objects = {name: [((n, 0, 150, 50), 1.0, (groups or {}).get(name, 0))] for n, name in enumerate(pictures)}
    run = with_column(make_run(folder, objects), "width", [picture.width for picture in pictures.values()])
    return with_column(run, "height", [picture.height for picture in pictures.values()])


def scene(seed):
    """A picture with more detail than `photo`."""
    coarse = np.random.default_rng(seed).integers(0, 256, (7, 12, 3), np.uint8)
    return Image.fromarray(coarse).resize((WIDTH, HEIGHT), Image.Resampling.BICUBIC)


def frames(count, seed=0, radius=8, jumps=False):
    """Of a fixed camera, before which a disc swings to and fro, or `jumps` about."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        x, y = rng.uniform(20, (WIDTH - 20, HEIGHT - 20)) if jumps else (100 + 70 * np.sin(number / 4), 50)
        ImageDraw.Draw(picture := scene(seed)).circle((x, y), radius, "white")
        yield Image.blend(picture, scene(100 + number), 0.02)


def changes_of_side(names, held):
    return sum((first in held) != (second in held) for first, second in pairwise(names))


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


def test_near_copies_stay_on_one_side_and_the_seed_decides(run, tmp_path):
    draws = [held_out(run, tmp_path / "out.csv", 0.4, seed) for seed in (0, 1, 2, 3, 0)]
    for images in draws:
        assert (len(images), len({name.removeprefix("val/")[0] for name in images})) == (8, 4)
    assert draws[0] == draws[4] != draws[1]


@pytest.mark.parametrize(("val", "count"), [(0.001, 2), (0.999, 18)])
def test_neither_side_is_empty(run, tmp_path, val, count):
    assert len(held_out(run, tmp_path / "out.csv", val)) == count


def test_mere_copies_cannot_be_split(tmp_path, capsys):
    turned = {"a.jpg": photo(), "b.jpg": photo().rotate(90, expand=True)}
    for copies in (dict.fromkeys(("a.jpg", "b.jpg"), photo()), turned, {"a.jpg": photo()}):
        run = run_of(tmp_path / "copies", copies)
        with pytest.raises(InputError, match="not copies of each other"):
            held_out(run, tmp_path / "out.csv", 0.5)
        export(run, "yolo", tmp_path / "out", overwrite=True)
        assert "val" not in yaml.safe_load((tmp_path / "out/data.yaml").read_text())
        assert len((tmp_path / "out/train.txt").read_text().splitlines()) == len(copies)
        assert "data.yaml has no val" in capsys.readouterr().err


def test_yolo_has_two_lists_unasked(run, tmp_path):
    export(run, "yolo", out := tmp_path / "out")
    description = yaml.safe_load((out / "data.yaml").read_text())
    train, val = ((out / description[side]).read_text().splitlines() for side in ("train", "val"))
    assert (len(train), len(val)) == (16, 4)
    assert sorted(out / line for line in train + val) == sorted((out / "images").iterdir())


def test_turned_letterboxed_and_cropped_copies_of_photographs_stay_with_them(test_data, tmp_path):
    rng, pictures = np.random.default_rng(0), {}
    for number, file in enumerate(sorted((test_data / "sets/coco/images").iterdir())[:50]):
        picture = ImageOps.contain(Image.open(file).convert("RGB"), (160, 160))
        box, side = np.array([0, 0, *picture.size], float), number % 4
        box[side] += rng.uniform(0.05, 0.4) * picture.size[side % 2] * (1 if side < 2 else -1)
        letterbox = ImageOps.pad(picture, (192, 192), color=("black", "grey", "white")[number % 3])
        copies = picture, picture.rotate(90, expand=True), letterbox, picture.crop(tuple(box))
        pictures |= {(number, kind): copy for kind, copy in enumerate(copies)}
    # The names tell nothing.
    names = dict(zip(pictures, (f"{number}.jpg" for number in rng.permutation(200)), strict=True))
    run = run_of(tmp_path / "photos", {names[key]: picture for key, picture in pictures.items()})
    held = held_out(run, tmp_path / "out.csv", 0.5)
    for kind in (1, 2, 3):
        assert sum((names[n, kind] in held) == (names[n, 0] in held) for n in range(50)) >= 48
    assert len(held) == 100
    unrelated = run_of(tmp_path / "unrelated", {f"{n}.jpg": pictures[n, 0] for n in range(50)})
    assert [len(held_out(unrelated, tmp_path / "out.csv", val)) for val in (0.2, 0.5)] == [10, 25]


@pytest.mark.parametrize(("radius", "jumps"), [(3, False), (25, False), (8, True), (25, True)])
def test_a_fixed_camera_s_frames_are_split_in_one_stretch(tmp_path, radius, jumps):
    pictures = {f"cam_{n}.jpg": frame for n, frame in enumerate(frames(70, radius=radius, jumps=jumps))}
    held = held_out(run_of(tmp_path / "frames", pictures), tmp_path / "out.csv", 0.2)
    assert held == {f"cam_{n}.jpg" for n in range(56, 70)}


def test_each_camera_gives_a_stretch_and_a_frame_s_copies_go_with_it(tmp_path):
    cameras = [{f"{side}/{n}.jpg": f for n, f in enumerate(frames(30, side, jumps=True))} for side in (1, 2)]
    copied = [f"1/{n}.jpg" for n in (0, 1, 2, 3, 4, 5, 6, 7, 28, 29)] + ["2/3.jpg", "2/27.jpg"]
    pictures = cameras[0] | cameras[1]
    pictures |= {f"turned/{name}": pictures[name].rotate(90, expand=True) for name in copied}
    held = held_out(run_of(tmp_path / "frames", pictures), tmp_path / "out.csv", 0.25)
    assert [changes_of_side(camera, held) for camera in cameras] == [1, 1]
    assert [f"turned/{name}" in held for name in copied] == [name in held for name in copied]
    assert len(held) == 18


@pytest.mark.parametrize("shuffled", [False, True])
def test_mirrored_frames_that_are_numbered_among_the_others_go_with_them(tmp_path, shuffled):
    originals, numbers = list(frames(20)), np.random.default_rng(0).permutation(40) if shuffled else range(40)
    names = [f"{number}.jpg" for number in numbers]
    pictures = dict(zip(names, [*originals, *map(ImageOps.mirror, originals)], strict=True))
    held = held_out(run_of(tmp_path / "frames", pictures), tmp_path / "out.csv", 0.3)
    assert [name in held for name in names[:20]] == [name in held for name in names[20:]]
    assert len(held) == 12


def test_alike_images_without_numbers_are_split_too(tmp_path):
    pictures = dict(zip((f"{letter}.jpg" for letter in ascii_lowercase), frames(26, jumps=True), strict=True))
    assert 5 <= len(held_out(run_of(tmp_path / "alike", pictures), tmp_path / "out.csv", 0.3)) <= 10


def test_a_video_s_neighbouring_frames_stay_together_though_the_camera_moves(tmp_path):
    videos = [[f"{v}.mp4/frame_{30 * n:06}" for n in range(count)] for v, count in enumerate((40, 3, 3, 4))]
    pictures = {name: scene(seed) for seed, name in enumerate(chain(*videos))}
    held = held_out(run_of(tmp_path / "frames", pictures), tmp_path / "out.csv", 0.3)
    assert ([changes_of_side(video, held) for video in videos], len(held)) == ([1, 0, 0, 0], 15)


@pytest.mark.parametrize("alike", [False, True])
def test_every_class_is_in_training_and_in_validation_where_it_can_be(tmp_path, alike):
    pictures = {
        f"{n}.jpg": p for n, p in enumerate(frames(15, jumps=True) if alike else map(scene, range(15)))
    }
    groups = {"2.jpg": 1, "3.jpg": 1, "8.jpg": 2, "9.jpg": 2, "14.jpg": 3}
    run = run_of(tmp_path / "photos", pictures, groups)
    for seed in range(4):
        held = held_out(run, tmp_path / "out.csv", 0.2, seed)
        assert sorted(groups.get(name, 0) for name in held) == [0, 1, 2]


def test_a_stretch_lies_where_it_holds_a_part_of_a_rare_class(tmp_path):
    pictures = {f"{n}.jpg": frame for n, frame in enumerate(frames(30))}
    rare = {f"{n}.jpg": 1 for n in (12, 13, 14)}
    held = held_out(run_of(tmp_path / "frames", pictures, rare), tmp_path / "out.csv", 0.2)
    assert (changes_of_side(pictures, held), len(held)) == (2, 6) and 0 < len(held & rare.keys()) < 3


def test_the_index_finds_what_comparing_every_pair_finds():
    rng = np.random.default_rng(0)
    signatures = unit(rng.standard_normal((3000, 64), np.float32))
    noisy = unit(signatures[:200] + 0.02 * rng.standard_normal((200, 64), np.float32))
    queries = np.einsum("qd,qde->qe", noisy, orientations()[rng.integers(8, size=200)])
    every_pair = (queries @ orientations() @ signatures.T).max(axis=0)
    positions, correlations = map(
        np.hstack, zip(*SignatureIndex(pack(signatures)).search(queries), strict=True)
    )
    best = correlations.argmax(axis=1)
    found = positions[range(200), best] == every_pair.argmax(axis=1)
    assert found.mean() >= 0.97 and positions.shape[1] < 50
    assert correlations[range(200), best][found] == pytest.approx(every_pair.max(axis=1)[found], abs=1e-3)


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


def test_validation_prefers_the_images_that_the_user_has_checked(tmp_path):
    run = run_of(tmp_path / "photos", {f"{name}.jpg": scene(ord(name)) for name in ascii_lowercase[:20]})

    def validated(checked):
        run.manifest["checked"] = checked
        export(run, "csv", tmp_path / "labels.csv", val=0.2, overwrite=True)
        with (tmp_path / "labels.csv").open(encoding="utf-8-sig") as file:
            return {row["image"] for row in csv.DictReader(file) if "val" in row.values()}

    usual = validated([])
    others = sorted(set(run.images["image"].to_pylist()) - usual)
    assert len(usual) == 4
    assert validated(others[:6]) < set(others[:6])
    assert set(others[:2]) < validated(others[:2]) < usual | set(others[:2])
