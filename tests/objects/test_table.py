from dataclasses import replace

import numpy as np
import pytest

from uod_ray.objects.table import Objects


def objects(owners, scores):
    boxes = np.array([[0, 0, 1 + number, 1] for number in range(len(owners))], np.int32)
    return Objects.found(np.array(owners), boxes, np.array(scores), np.zeros(len(owners), int))


def test_auto_keeps_the_weaker_boxes_and_a_count_does_not():
    found = objects([0, 0, 0, 2], [0.9, 0.5, 0.1, 0.2])
    assert found.chosen("auto", 0.5).reported.tolist() == [True, True, False, False]
    one = found.chosen(1, 0.5)
    assert one.scores.tolist() == [0.9, 0.2] and one.reported.all()


def test_joined_objects_are_ranked_by_image_with_the_first_ones_ahead():
    both = Objects.joined(objects([1, 3], [1.0, 1.0]), objects([0, 1], [0.7, 0.6]))
    assert (both.owners.tolist(), both.ranks.tolist()) == ([0, 1, 1, 3], [0, 0, 1, 0])
    assert both.scores.tolist() == [0.7, 1, 0.6, 1]


@pytest.mark.parametrize(
    "change",
    [
        {"owners": np.array([1, 0])},
        {"scores": np.zeros(3)},
        {"reported": np.array([False, True])},
        {"boxes": np.array([[0, 0, 1, 1], [4, 4, 4, 9]])},
    ],
)
def test_objects_out_of_order_or_shape_are_refused(change):
    with pytest.raises(ValueError, match="expected"):
        replace(objects([0, 0], [0.9, 0.5]), **change)
