import itertools

import numpy as np
import pytest

from uod_ray.optimize.levels import ever_finer_levels


def squared_error(z, importance, thresholds):
    """Of giving each variable the mean of its level."""
    level = np.searchsorted(np.sort(thresholds), z, side="right")
    means = [np.average(z[level == own], weights=importance[level == own]) for own in level]
    return importance @ (z - means) ** 2


@pytest.mark.parametrize("seed", range(5))
def test_each_new_threshold_is_the_best_and_the_weighted_levels_add_up(seed):
    rng = np.random.default_rng(seed)
    z = (0.8 ** rng.integers(0, 12, 40) * (rng.random(40) < 0.8)).astype(np.float32)
    importance = rng.uniform(0.1, 5, 40)
    all_levels = list(ever_finer_levels(z, importance, any))
    for coarse, fine in itertools.pairwise(all_levels):
        best = min(squared_error(z, importance, [*coarse.thresholds, value]) for value in z)
        assert importance @ (z - fine.quantized()) ** 2 == pytest.approx(best, abs=1e-6)
        summed = sum(fine.weight(level) * fine.members(level) for level in range(len(fine)))
        np.testing.assert_allclose(summed, fine.quantized(), rtol=1e-6)
    np.testing.assert_allclose(all_levels[-1].quantized(), z, rtol=1e-6)


def test_an_uneven_plateau_stays_whole():
    z = np.concatenate([np.linspace(0.099, 0.101, 500), [0.3]]).astype(np.float32)
    *_, finest = ever_finer_levels(z, np.ones(len(z)), any)
    assert [finest.members(level).sum() for level in range(len(finest))] == [501, 1]


def test_a_split_that_is_refused_leaves_the_others():
    z = np.float32([0.1, 0.2, 0.8, 1])
    *_, finest = ever_finer_levels(z, np.ones(4), lambda members: members.sum() != 1)
    assert finest.thresholds.tolist() == z[:3].tolist()
