import numpy as np
import pytest

from uod_ray.objects.views import plan_views
from uod_ray.parameters import Recipe

PARAMETERS = Recipe().views


@pytest.mark.parametrize("seed", range(20))
def test_each_box_is_whole_and_large_in_one_window_of_the_image(seed):
    rng = np.random.default_rng(seed)
    extent = rng.integers(1, 900, 2)
    sides = extent * rng.uniform(0.01, 1, (40, 2)) ** 3
    starts = rng.uniform(0, extent - sides)
    boxes = np.hstack([starts, starts + sides])
    views = list(plan_views(boxes, tuple(extent[::-1]), PARAMETERS))
    assert sorted(np.concatenate([rows for _, rows in views])) == list(range(40))
    for window, rows in views:
        assert (window[:2] >= 0).all() and (window[2:] <= extent).all() and (window[2:] > window[:2]).all()
        assert (boxes[rows, :2] >= window[:2]).all() and (boxes[rows, 2:] <= window[2:]).all()
        lengths = sides[rows].max(axis=1).clip(PARAMETERS.least_pixels)
        assert ((window[2:] - window[:2]).max() <= PARAMETERS.widest * lengths + 2).all()


def test_a_crowd_shares_its_windows():
    starts = 25.0 * np.indices((12, 12)).reshape(2, -1).T
    assert len(list(plan_views(np.hstack([starts, starts + 20]), (300, 300), PARAMETERS))) <= 12
