from itertools import product

import numpy as np
import pytest

from uod_ray.boxes import nms
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.foreground import fit_foreground
from uod_ray.regions.deep.instances import cheapest_cut, find_instances, wholeness
from uod_ray.regions.deep.outlines import enclose, tighten, to_pixels
from uod_ray.regions.deep.tokens import make_tokens, pool_tokens

RECIPE = Recipe()


def scene(owners, across=0.02):
    """The affinity of patches that keep to their owners."""
    owners = owners.ravel()
    return np.where(owners[:, None] == owners, 1, across).astype(np.float32)


def test_adjacent_instances_come_apart_and_beat_their_union():
    owners = np.zeros((10, 14), int)
    owners[2:8, 2:7], owners[2:8, 7:11] = 1, 2
    instances = find_instances((owners > 0).astype(np.float32), scene(owners), RECIPE.proposals, 8)
    boxes = 10 * enclose(np.array([instance.mask for instance in instances]))
    best = nms(boxes, wholeness(instances, scene(owners), RECIPE.proposals), 0.8, 3)
    assert boxes[best].tolist() == [[20, 20, 70, 80], [70, 20, 110, 80], [20, 20, 110, 80]]


@pytest.mark.parametrize("seed", range(5))
def test_the_cut_is_the_cheapest_of_all_where_there_is_a_seam(seed):
    rng = np.random.default_rng(seed)
    noise = rng.random((10, 10), np.float32)
    affinity = scene(np.tile(np.arange(5) > rng.integers(4), (2, 1)), 0.1) * (1 + noise + noise.T)

    def cost(side):
        crossing = affinity[side][:, ~side].sum()
        return crossing / affinity[side].sum() + crossing / affinity[~side].sum()

    found, side = cheapest_cut(np.ones((2, 5), bool), affinity)
    least = min(cost(np.array(each)) for each in list(product([False, True], repeat=10))[1:-1])
    assert found == pytest.approx(cost(side.ravel()), rel=1e-4) == least


def test_without_foreground_the_whole_image_is_the_instance():
    (instance,) = find_instances(
        np.zeros((3, 4), np.float32), np.eye(12, dtype=np.float32), RECIPE.proposals, 8
    )
    assert to_pixels(enclose(instance.mask[None]), (3, 4), (2, 3)).tolist() == [[0, 0, 3, 2]]


def test_a_box_is_drawn_in_to_the_edges_but_no_further_than_its_reach():
    pixels = np.zeros((100, 100, 3), np.uint8)
    pixels[40:60, 30:50, 2] = 200
    boxes = np.array([[22, 33, 57, 90], [70, 70, 90, 90]], np.int32)
    assert tighten(boxes, pixels, 10, 0.35).tolist() == [[28, 38, 52, 80], [70, 70, 90, 90]]


def test_the_foreground_model_improves_on_a_noisy_guess():
    rng = np.random.default_rng(0)
    truth = rng.random(3000) < 0.3
    patches = (0.1 * rng.standard_normal((3000, 8)) + 0.6 * np.outer(truth, np.eye(8)[3])).astype(np.float32)
    scores = (
        patches
        @ fit_foreground(
            patches, np.float32(truth ^ (rng.random(3000) < 0.3)), np.ones(3000, "f"), RECIPE.foreground
        )[1]
    )
    assert np.mean((scores > np.quantile(scores, 1 - truth.mean())) == truth) > 0.99
    assert not fit_foreground(
        patches, np.zeros(3000, np.float32), np.ones(3000, "f"), RECIPE.foreground
    ).any()


def test_the_foreground_settles_on_the_pieces_and_not_on_their_unchanging_board():
    rng, kinds = np.random.default_rng(0), np.repeat([0, 1, 2], [1000, 1800, 200])
    table, board, piece = np.float32([[0, 0, 0], [4, 0, 0], [4, 1, 0]])
    patches = np.array([table, board, piece])[kinds] + rng.normal(0, 0.1, (3000, 3)).astype("f")
    for novelty, expected in ((np.ones(3000), kinds > 0), (np.where(kinds == 2, 1, 0.01), kinds == 2)):
        scores = (
            patches
            @ fit_foreground(patches, np.float32(kinds > 0), np.float32(novelty), RECIPE.foreground)[1]
        )
        assert scores[expected].min() > scores[~expected].max()
        assert expected[1500] == (scores[kinds == 1].mean() > scores.max() / 2)


def test_tokens_survive_their_rounding_and_pool_by_foreground():
    rng = np.random.default_rng(0)
    patches, affinity = rng.standard_normal((2, 3, 64), np.float32), scene(np.arange(6) // 2, 0.3)
    tokens = make_tokens(patches, affinity, np.ones((2, 3), np.float32), patches[0, 0])
    directions = patches / np.linalg.norm(patches, axis=-1, keepdims=True)
    np.testing.assert_allclose(tokens.patches, directions, atol=0.003)
    np.testing.assert_allclose(tokens.affinity, affinity, atol=0.003)

    (pooled,) = pool_tokens(
        tokens, np.float32([[1, 1, 1], [0.5, 0, 1]]), np.int32([[0, 0, 15, 20]]), (20, 30)
    )
    expected = directions[0, 0] + 0.5 * directions[0, 1] + 0.25 * directions[1, 0]
    np.testing.assert_allclose(pooled, expected / np.linalg.norm(expected), atol=0.003)
