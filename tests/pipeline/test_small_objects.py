"""`deep` on drawn players, each smaller than a patch, on a textured pitch."""

from collections import Counter

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from tests.pipeline.small import BRIEF
from uod_ray import Config, discover
from uod_ray.boxes import box_areas, box_iou

WIDTH, HEIGHT, IMAGES, PLAYERS, STANDS = 1400, 600, 6, 12, 40
SETTINGS = {**BRIEF, "optimize.runs": 1}


def draw_pitch(rng, players=PLAYERS):
    """The picture, and its players' boxes: red discs and white crosses in turn."""
    grass = sum(
        cv2.resize(rng.normal(0, 9, (HEIGHT // cell, WIDTH // cell)), (WIDTH, HEIGHT)) for cell in (2, 8, 60)
    )
    pixels = (grass[..., None] + (60, 125, 55)).clip(0, 255).astype(np.uint8)
    cells = rng.choice(40, players, replace=False)
    centers = 100 + np.column_stack([cells % 10, cells // 10]) * 130 + rng.integers(-30, 30, (players, 2))
    for number, (x, y) in enumerate(centers.tolist()):
        if number % 2:
            cv2.rectangle(pixels, (x - 14, y - 5), (x + 14, y + 5), (245, 245, 245), -1)
            cv2.rectangle(pixels, (x - 5, y - 14), (x + 5, y + 14), (245, 245, 245), -1)
        else:
            cv2.circle(pixels, (x, y), 14, (215, 35, 40), -1)
    return pixels, np.hstack([centers - 14, centers + 15])


def boxes_of(table):
    return np.column_stack([table[corner] for corner in ("x0", "y0", "x1", "y1")])


@pytest.fixture(scope="module")
def pitches(tmp_path_factory):
    folder, rng, truth = tmp_path_factory.mktemp("pitches"), np.random.default_rng(0), {}
    for number in range(IMAGES):
        pixels, truth[f"{number}.png"] = draw_pitch(rng)
        Image.fromarray(pixels).save(folder / f"{number}.png", compress_level=1)
    return folder, truth


@pytest.fixture(scope="module")
def run(private_ray, pitches, tmp_path_factory):
    return discover(pitches[0], tmp_path_factory.mktemp("players"), Config("deep", **SETTINGS))


def test_a_zoomed_run_boxes_the_players_and_gives_each_kind_a_group(run, pitches):
    assert run.manifest["zoom"] > 1 and run.manifest["warnings"] == []
    groups = Counter(), Counter()
    for name, truth in pitches[1].items():
        own = run.objects.filter(np.array(run.objects["image"]) == name)
        iou = box_iou(truth, boxes_of(own))
        assert iou.max(axis=1).min() >= 0.5 and np.median(iou.max(axis=1)) > 0.7
        assert len(own) <= PLAYERS + 1
        for number, group in enumerate(own["group"].to_numpy()[iou.argmax(axis=1)]):
            groups[number % 2][group] += 1
    (discs,), (crosses,) = groups
    assert discs != crosses and min(discs, crosses) >= 0


def test_a_pitch_between_stands_is_a_weaker_box_with_a_group_of_its_own(private_ray, pitches, tmp_path):
    for file in pitches[0].iterdir():
        pitch = ImageOps.crop(Image.open(file), STANDS)
        ImageOps.expand(pitch, STANDS, (70, 70, 70)).save(tmp_path / file.name, compress_level=1)
    run = discover(sorted(tmp_path.iterdir()), tmp_path / "run", Config("deep", **SETTINGS))
    is_large = box_areas(boxes_of(run.weaker)) > WIDTH * HEIGHT / 2
    pitch = Counter(run.weaker["group"].to_numpy()[is_large]).most_common(1)[0][0]
    assert pitch >= 0 and pitch not in run.objects["group"].to_pylist()


def test_a_run_that_finds_only_the_scene_reports_little_and_says_so(private_ray, tmp_path):
    for number in range(IMAGES):
        pixels, _ = draw_pitch(np.random.default_rng(number), players=0)
        Image.fromarray(pixels).save(tmp_path / f"{number}.png", compress_level=1)
    run = discover(sorted(tmp_path.iterdir()), tmp_path / "run", Config("deep", dino={"zoom": 1}, **SETTINGS))
    assert len(set(run.objects["image"].to_pylist())) <= IMAGES / 4 and len(run.weaker) >= IMAGES
    (warning,) = run.manifest["warnings"]
    assert warning.startswith("Little was found") and "uod-ray label" in warning
    assert "Little was found" in (tmp_path / "run" / "report.html").read_text()
