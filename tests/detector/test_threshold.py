import numpy as np
import pytest

from uod_ray.detector.threshold import pseudo_labels, threshold_of, typical_score
from uod_ray.parameters import Recipe

PARAMETERS = Recipe().threshold


@pytest.mark.parametrize("level", [0.35, 0.6, 0.9])
@pytest.mark.parametrize("expected", [50, 100, 1000, np.inf])
def test_it_parts_objects_from_weak_boxes_at_any_level_and_however_many_are_expected(level, expected):
    rng = np.random.default_rng(0)
    objects, weak = level * rng.uniform(0.75, 1.1, 100), level * rng.uniform(0, 0.3, 300)
    threshold = threshold_of(typical_score(np.append(weak, objects), expected, PARAMETERS), PARAMETERS)
    assert weak.max() < threshold <= objects.min()


def test_a_sample_without_objects_does_not_let_weak_boxes_in():
    assert threshold_of(typical_score(np.full(50, 0.1), 10, PARAMETERS), PARAMETERS) > 0.5


def test_sure_boxes_become_pseudo_labels_and_doubtful_ones_are_ignored():
    sure, confidences, ignored = pseudo_labels(np.array([0.9, 0.6, 0.3, 0.05]), 0.8, 0.45, 0.1)
    assert sure.tolist() == [True, True, False, False]
    assert confidences == pytest.approx([1, 0.75])
    assert ignored.tolist() == [False, False, True, False]
