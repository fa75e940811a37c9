import numpy as np
import pytest

from uod_ray.objects.ranking import fill_in, select_objects

BOXES = np.array([[0, 0, 10, 10], [1, 0, 11, 10], [10, 0, 20, 10], [30, 0, 60, 30]], dtype=np.int32)


def test_a_shifted_copy_is_dropped_and_an_adjacent_box_is_kept():
    assert select_objects(BOXES, np.array([3.0, 4.0, 2.0, 1.0]), 5)[0].tolist() == [1, 2, 3]


def test_no_more_than_the_count_is_returned():
    assert select_objects(BOXES, np.array([3.0, 4.0, 2.0, 1.0]), 2)[0].tolist() == [1, 2]


def test_a_box_without_a_score_does_not_fill_the_count():
    assert select_objects(BOXES, np.array([0.0, 0.0, 2.0, 0.0]), 5)[0].tolist() == [2]


def test_an_image_that_matches_nothing_gets_its_largest_box():
    assert select_objects(BOXES, np.zeros(4), 5)[0].tolist() == [3]


@pytest.mark.parametrize(("boxes", "scores", "count"), [(BOXES, 4, 0), (BOXES, 3, 1), (BOXES[:0], 0, 1)])
def test_bad_arguments_are_refused(boxes, scores, count):
    with pytest.raises(ValueError, match="expected"):
        select_objects(boxes, np.ones(scores), count)


def test_a_part_of_a_better_box_counts_half():
    boxes = np.array([[0, 0, 30, 30], [5, 5, 15, 15], [40, 0, 50, 10]], np.int32)
    chosen, scores = select_objects(boxes, np.array([8.0, 6.0, 4.0]), 5)
    assert (chosen.tolist(), scores.tolist()) == ([0, 2, 1], [8, 4, 3])


def test_boxes_that_no_run_chose_match_like_the_worst_that_one_did():
    assert fill_in(np.array([8.0, 1.0, 0.0]), np.float32([1, 0.5, 0.25])).tolist() == [8, 1, 0.5]


def test_without_any_match_the_priors_still_rank_the_boxes():
    scores = fill_in(np.zeros(3), np.float32([0.2, 0.9, 0]))
    assert scores[2] == 0 < scores[0] < scores[1] < 1e-30
