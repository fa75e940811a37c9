from itertools import pairwise

import numpy as np
import pytest

from uod_ray.boxes import box_ioa, box_iou
from uod_ray.objects import ranking
from uod_ray.objects.ranking import fill_in, nested_nms

BOXES = np.array([[0, 0, 10, 10], [1, 0, 11, 10], [10, 0, 20, 10], [30, 0, 60, 30]], dtype=np.int32)
ONE = np.array([0, 4])


def plain_nested_nms(boxes, scores, count, least, nested):
    scores, chosen, iou, inside = scores.copy(), [], box_iou(boxes, boxes), box_ioa(boxes, boxes)
    while len(chosen) < count and scores.max(initial=0) >= max(least, 1e-300):
        chosen.append((best := scores.argmax(), scores.max()))
        for other in range(len(boxes)):
            factor = nested[0] if inside[other, best] > 0.8 else nested[1] if inside[best, other] > 0.8 else 1
            scores[other] *= 0 if iou[other, best] > 0.4 else factor
    return chosen


@pytest.mark.parametrize(("count", "least"), [(1, 0), (3, 0), (100, 0.3)])
def test_all_images_at_once_equal_one_at_a_time(count, least, monkeypatch):
    monkeypatch.setattr(ranking, "_IMAGES_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    offsets = np.append(0, rng.integers(0, 30, 20).cumsum())
    starts = rng.integers(0, 40, (offsets[-1], 2))
    boxes, scores = (
        np.hstack([starts, starts + rng.integers(1, 40, starts.shape)]),
        rng.random(len(starts)).round(1),
    )
    expected = [
        (start + index, score)
        for start, stop in pairwise(offsets)
        for index, score in plain_nested_nms(boxes[start:stop], scores[start:stop], count, least, (0.5, 0.75))
    ]
    assert list(zip(*nested_nms(boxes, scores, offsets, count, least, (0.5, 0.75)), strict=True)) == expected


def test_a_shifted_copy_is_dropped_and_an_adjacent_box_is_kept():
    assert nested_nms(BOXES, np.array([3.0, 4.0, 2.0, 1.0]), ONE, 5)[0].tolist() == [1, 2, 3]


def test_a_box_without_a_score_does_not_fill_the_count():
    assert nested_nms(BOXES, np.array([0.0, 0.0, 2.0, 0.0]), ONE, 5)[0].tolist() == [2]


@pytest.mark.parametrize(("scores", "count"), [(4, 0), (3, 1)])
def test_bad_arguments_are_refused(scores, count):
    with pytest.raises(ValueError, match="expected"):
        nested_nms(BOXES, np.ones(scores), ONE, count)


def test_a_part_of_a_better_box_counts_half():
    boxes = np.array([[0, 0, 30, 30], [5, 5, 15, 15], [40, 0, 50, 10]], np.int32)
    chosen, scores = nested_nms(boxes, np.array([8.0, 6.0, 4.0]), np.array([0, 3]), 5)
    assert (chosen.tolist(), scores.tolist()) == ([0, 2, 1], [8, 4, 3])


def test_boxes_that_no_run_chose_match_like_the_worst_that_one_did():
    priors = np.float32([1, 0.5, 0.25, 0.2, 0.9, 0])
    scores = fill_in(np.array([8.0, 1, 0, 0, 0, 0]), priors, np.array([0, 3, 6]))
    assert scores[:3].tolist() == [8, 1, 0.5]
    # Without any match the priors still rank the boxes.
    assert scores[5] == 0 < scores[3] < scores[4] < 1e-30
