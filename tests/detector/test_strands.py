import numpy as np
import pytest

from uod_ray.detector.inputs import Inputs
from uod_ray.detector.strands import REACH, link
from uod_ray.detector.targets import Example, assign, point_places
from uod_ray.parameters.detector import TrainingParameters

GRID = 40, 40


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2]], ids=["across", "down"])
def test_the_pieces_that_are_taught_link_up_to_their_strands(order):
    boxes = np.array([[2, 5.1, 30, 5.4], [33, 5.1, 40, 5.4], [4, 7.55, 19, 7.95]])[:, order]
    inputs = Inputs(np.zeros((*GRID, 1), np.int8), None, None)
    targets = assign(Example(inputs, boxes, np.ones(3), boxes[:0]), TrainingParameters())
    places = point_places(GRID)[targets.positives]
    pieces = np.hstack([places - targets.distances[:, :2], places + targets.distances[:, 2:]])
    assert targets.distances.max() == REACH
    shuffled = np.random.default_rng(0).permutation(pieces[::3])
    linked, _ = link(shuffled.astype(float), np.linspace(0.9, 0.6, len(shuffled)))
    np.testing.assert_allclose(sorted(linked.tolist()), sorted(boxes.tolist()), atol=1e-4)


def test_weak_pieces_crossing_strands_and_other_objects_stay_apart():
    boxes = np.array([[0, 5, 6, 5.5], [2, 2, 2.5, 8], [5, 4, 9, 7], [5.5, 5, 6.3, 5.5], [4, 5, 10, 5.5]])
    scores = np.array([0.9, 0.8, 0.8, 0.7, 0.2])
    np.testing.assert_equal(link(boxes, scores), (boxes, scores))
