import cv2
import numpy as np
import pytest

from uod_ray import Config, InputError
from uod_ray.models.registry import find_segmenter, load_segmenter

DISC, BAR = (60, 50, 141, 131), (200, 40, 260, 180)


@pytest.fixture(scope="module")
def segmenter():
    return load_segmenter(find_segmenter(Config()), "cpu")


@pytest.fixture(scope="module")
def picture():
    pixels = np.random.default_rng(0).normal((90, 120, 90), 6, (220, 320, 3)).astype(np.uint8)
    cv2.circle(pixels, (100, 90), 40, (220, 40, 40), -1)
    pixels[40:180, 200:260] = 40, 60, 220
    return pixels


@pytest.mark.parametrize("side", [224, 512])
def test_loose_boxes_become_the_objects_own(segmenter, picture, side):
    (seen,) = segmenter.embed([picture], side)
    disc, bar = seen.from_boxes(np.array([[50, 58, 150, 140], [192, 30, 270, 172.0]]))
    assert disc.box == pytest.approx(DISC, abs=3)
    assert bar.box == pytest.approx(BAR, abs=3)
    drawn, true = disc.within((0, 0, 320, 220)), picture[..., 0] > 200
    assert (drawn & true).sum() / (drawn | true).sum() > 0.93
    assert min(disc.quality, disc.stability) > 0.8


def test_a_click_finds_its_object_and_further_ones_add_and_remove(segmenter, picture):
    (seen,) = segmenter.embed([picture], 448)
    points = np.array([[100, 90], [230, 110.0]])
    assert seen.from_clicks(points[:1], np.array([True])).box == pytest.approx(DISC, abs=3)
    assert seen.from_clicks(points, np.array([True, True])).box == pytest.approx((60, 40, 260, 180), abs=4)
    assert seen.from_clicks(points, np.array([False, True])).box == pytest.approx(BAR, abs=3)


def test_another_kind_of_model_is_refused():
    with pytest.raises(InputError, match=r"sam\.model = .*not a SAM 2"):
        find_segmenter(Config(sam={"model": Config().dino.model}))
