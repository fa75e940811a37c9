import numpy as np
import pytest

from uod_ray.arrays import unit
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.certainty import certainty, prominence
from uod_ray.regions.deep.joining import ImageBlobs, Proposals, fit_blobs, join, relate
from uod_ray.regions.deep.zoom import zoom_for_blobs

RECIPE = Recipe()
PATCHES = unit(np.float32([1, 0, 0]) + np.random.default_rng(0).normal(0, 0.2, (500, 3)).astype(np.float32))
PITCH, CARD, ELSEWHERE = [0, 0, 1, 0.8], [0.05, 0.4, 0.6, 0.6], [0.2, 0.85, 0.4, 1]


def image_blobs(region, objectness, count=8, contrast=10.0, novelty=1.0):
    """One region, and a row of blobs across the middle, of which only the last looks like the ground."""
    regions = Proposals(np.array([region], float), np.array([objectness], float))
    boxes = np.array([[0.1, 0.5, 0.12, 0.52]]) + 0.05 * np.arange(count)[:, None] * [1, 0, 1, 0]
    contrasts, novelties = np.full(count, contrast), np.full(count, novelty)
    descriptors = np.float32([[0, 1, 0]] * (count - 1) + [[1, 0, 0]])
    is_ground, is_part = relate(regions, boxes, contrasts * novelties, RECIPE.joining)
    return ImageBlobs(regions, is_ground, boxes, contrasts, novelties, is_part, descriptors)


def fit(seen):
    return fit_blobs([seen] * 3, PATCHES, RECIPE.joining)


@pytest.mark.parametrize("objectness", [6, 40])
def test_players_outrank_their_pitch_and_a_blob_unlike_them(objectness):
    seen = image_blobs(PITCH, objectness)
    pitch, *players, speck = join(seen, fit(seen), RECIPE.joining).objectness
    assert min(players) > pitch > speck > 0


@pytest.mark.parametrize(
    "seen",
    [
        image_blobs(CARD, 20),
        image_blobs(PITCH, 22, count=3),
        image_blobs(ELSEWHERE, 6, contrast=1),
        image_blobs(ELSEWHERE, 6, novelty=0.5),
        image_blobs(ELSEWHERE, 29),
        image_blobs(ELSEWHERE, 25),
        image_blobs(ELSEWHERE, 6, count=100, contrast=2),
    ],
    ids=[
        "pips-on-a-card",
        "close-up",
        "faint",
        "chessboard",
        "specks-beside-cells",
        "berries-beside-fruit",
        "texture",
    ],
)
def test_blobs_do_not_count(seen):
    assert not fit(seen).is_used


def test_many_blobs_count_on_a_fixed_scene_too():
    assert fit(image_blobs(ELSEWHERE, 6, count=30, novelty=0.5)).is_used


def test_a_patterned_scene_is_no_objects_though_the_camera_has_moved_in_most_images():
    known, moved = (image_blobs(ELSEWHERE, 6, count=16, novelty=novelty) for novelty in (0.1, 1))
    assert not fit_blobs([known] * 3 + [moved] * 5, PATCHES, RECIPE.joining).is_used


def test_clear_blobs_count_beside_a_large_object_which_keeps_its_objectness():
    seen = image_blobs(ELSEWHERE, 22)
    large, *small, _ = join(seen, fit(seen), RECIPE.joining).objectness
    assert large == 22 and 11 < min(small) < 44


@pytest.mark.parametrize(
    ("side", "own_zoom", "zoom"),
    [(2.5, 4, 1), (0.9, 4, 2), (1.1, 1.4, 1), (0.5, 1, 2), (0.1, 9, 2.5)],
)
def test_the_zoom_passes_the_images_own_pixels_only_for_tiny_blobs(side, own_zoom, zoom):
    assert zoom_for_blobs(np.full(5, side), own_zoom, RECIPE.zoom) == zoom


def test_a_weak_scene_is_doubtful_but_neither_a_small_object_nor_a_rare_clear_one():
    scene, piece = (
        prominence(np.array([box]), np.array([8.0]), 768, RECIPE.certainty)
        for box in (PITCH, [0, 0, 0.1, 0.1])
    )
    objectness = np.float32([8, 25])
    assert certainty(scene, objectness, RECIPE.certainty).tolist() == [RECIPE.certainty.least, 1]
    assert certainty(piece, objectness, RECIPE.certainty).tolist() == [1, 1]
