import numpy as np
import pytest

from uod_ray.objects import fusion
from uod_ray.parameters import Recipe

RECIPE = Recipe()


def test_scores_do_not_depend_on_the_optimisations_scale_and_rise_with_recurrence():
    u, priors, offsets = (
        np.array([4.0, 1, 2, 0, 9, 3]),
        np.float32([2, 2, 1, 1, 3, 1]),
        np.array([0, 2, 4, 6]),
    )
    scores, typical = fusion.score_proposals(u, priors, offsets, RECIPE.ranking)
    np.testing.assert_allclose(
        fusion.score_proposals(1e6 * u, 7 * priors, offsets, RECIPE.ranking)[0], scores, rtol=1e-6
    )
    assert scores[0] == pytest.approx(1) and scores[0] > scores[1]
    block = fusion.score_proposals(u[4:], priors[4:], offsets[:2], RECIPE.ranking, typical)
    assert block[0].tolist() == scores[4:].tolist()


def test_a_box_that_both_find_beats_one_that_either_finds():
    both, proposed, detected = [0, 0, 0.1, 0.1], [0.3, 0.3, 0.4, 0.4], [0.6, 0.6, 0.7, 0.7]
    found = fusion.pair_up(
        np.array([[0, 0, 0.1, 0.11], detected]),
        np.full(2, 0.6),
        np.array([both, proposed]),
        np.ones(2),
        1000,
        RECIPE.pairing,
    )
    ranked, floor = np.full(2, 0.6)[found.sources], RECIPE.pairing.floor
    fused = fusion.fuse(ranked, found.agreements, found.support, floor, RECIPE.fusion)
    scores = fusion.calibrate(fused, RECIPE.fusion)
    assert scores.argmax() == 2 and scores[2] > fusion.THRESHOLD > scores[3] > scores[1] > 0
    assert 0.1 < found.boxes[2, 3] < 0.11 and found.boxes[3].tolist() == proposed


@pytest.mark.parametrize("crowd", [[1] * 6, [1, 4] * 3])
def test_a_kind_that_comes_in_crowds_is_raised_also_as_two_groups_and_clutter_is_not(crowd):
    scores = [0.9, *np.linspace(0.24, 0.19, 6), 0.6, *[0.1] * 5, *[0.05] * 6]
    groups = np.tile([0, *crowd, *[2] * 6, *[3] * 6], 3)
    boxes = np.tile(20 * np.arange(19)[:, None] + [0, 0, 9, 9], (3, 1))
    factors = fusion.crowd_factors(boxes, np.tile(scores, 3), groups, 19 * np.arange(4), RECIPE.fusion)
    assert factors == dict.fromkeys(crowd, pytest.approx(RECIPE.fusion.likely / 0.19))
