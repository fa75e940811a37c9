import numpy as np
import pytest

from uod_ray.detector.unlabelled import (
    BoxedImage,
    are_unlabelled,
    covered,
    fit_likeness,
    lack_boxes,
    look_alikes,
)
from uod_ray.parameters.detector import LikenessParameters

PARAMETERS, GRID = LikenessParameters(), (12, 30)
BOXES = np.array([[x, y, x + 2, y + 2] for y in (1, 7) for x in range(1, 29, 5)], float)
NONE, WHOLE = BOXES[:0], np.array([[0.0, 0, 30, 12]])


def tray(seed, boxes, crowds=NONE):
    """Twelve like objects on a noisy ground, of which `boxes` are labelled."""
    tokens = 8 * np.random.default_rng(seed).standard_normal((*GRID, 16)) + 50 * np.eye(16)[0]
    tokens[covered(BOXES, GRID)] += 70 * np.eye(16)[5]
    return BoxedImage(tokens.clip(-127, 127).astype(np.int8), boxes, crowds)


@pytest.mark.parametrize(
    ("boxes", "crowds", "is_partial"),
    [(BOXES[::3], NONE, True), (BOXES, NONE, False), (BOXES[1:], NONE, False), (BOXES[::3], WHOLE, False)],
)
def test_examples_are_partly_labelled_if_many_look_alikes_lack_a_box(boxes, crowds, is_partial):
    images = [tray(seed, boxes, crowds) for seed in range(3)]
    assert lack_boxes(images, fit_likeness(images, PARAMETERS.shrinkage), PARAMETERS) == is_partial


def test_an_image_that_is_labelled_as_empty_is_not_doubted():
    images = [tray(0, BOXES), tray(1, NONE), tray(2, NONE)]
    assert not lack_boxes(images, fit_likeness(images, PARAMETERS.shrinkage), PARAMETERS)


@pytest.mark.parametrize("count", [1, 4])
def test_only_the_look_alikes_in_an_unlabelled_region_are_unknown(count):
    lower_half = np.array([[0.0, 6, 30, 12]])
    image = tray(0, BOXES[-count:], lower_half)
    unknown = covered(look_alikes(image, fit_likeness([image], PARAMETERS.shrinkage), 0.6), GRID)
    expected = covered(BOXES[6:-count], GRID)
    assert unknown[expected].mean() > 0.9 and unknown[~expected].mean() < 0.02
    assert not unknown[:6].any()


def test_the_model_adds_boxes_only_where_the_user_has_not_decided():
    given, regions = np.array([[10, 10, 50, 50]]), np.array([[0, 0, 100, 60]])
    same, part, beside, outside = [12, 8, 50, 52], [20, 20, 30, 30], [45, 10, 90, 50], [60, 55, 90, 95]
    flags = are_unlabelled(np.array([same, part, beside, outside]), given, regions)
    assert flags.tolist() == [False, False, True, False]
