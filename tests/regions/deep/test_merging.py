from itertools import combinations

import numpy as np
import pytest

from uod_ray.boxes import as_fractions, box_iou
from uod_ray.parameters import Recipe
from uod_ray.parameters.regions import SaliencyParameters
from uod_ray.regions.deep import measures, merging
from uod_ray.regions.deep.objectness import ForegroundModel, propose
from uod_ray.regions.deep.tiles import Tiles, lay_out
from uod_ray.regions.deep.tokens import make_tokens
from uod_ray.regions.deep.zoom import likely_sides, zoom_for_regions

RECIPE = Recipe()
MODEL = ForegroundModel(
    np.float32([[1, -1, 0]] * 2), np.zeros((96, 96, 2), np.float32), RECIPE.foreground, RECIPE.saliency
)


def random_similarity(count, seed):
    noise = np.random.default_rng(seed).random((count, count), np.float32)
    return (noise + noise.T) / 2


@pytest.mark.parametrize("grid", [(1, 1), (1, 6), (4, 5)])
def test_the_tree_is_that_of_plain_average_linkage(grid):
    similarity, width = random_similarity(grid[0] * grid[1], 0), grid[1]
    regions, expected = [[patch] for patch in range(len(similarity))], []

    def touch(a, b):
        return any(abs(i // width - j // width) + abs(i % width - j % width) == 1 for i in a for j in b)

    while len(regions) > 1:
        pairs = [pair for pair in combinations(regions, 2) if touch(*pair)]
        a, b = max(pairs, key=lambda pair: similarity[np.ix_(*pair)].mean())
        regions = [*(region for region in regions if region not in (a, b)), sorted(a + b)]
        expected.append(regions[-1])
    assert [
        np.flatnonzero(mask).tolist()
        for mask in merging.merge_regions(similarity, grid, SaliencyParameters(growth=1))
    ] == (expected or [[0]])


def test_axis_cuts_equal_the_plain_normalised_cuts():
    affinity, (rows, columns) = random_similarity(30, 1) ** 8, np.divmod(np.arange(30), 6)
    members = np.random.default_rng(0).random((20, 30)) < 0.6
    for inside, found in zip(members, measures._axis_cuts(members, affinity, 6, 8), strict=True):
        costs = [1]
        for side in [lines <= line for lines in (rows, columns) for line in range(5)]:
            a, b = inside & side, inside & ~side
            if a.any() and b.any():
                costs.append(
                    sum(affinity[a][:, b].sum() / affinity[part][:, inside].sum() for part in (a, b))
                )
        assert found == pytest.approx(min(costs), rel=1e-4)


def tiles_of(owners, side):
    """Tokens that tell objects from the background, and an affinity that tells the objects apart."""
    origins, (height, width) = lay_out(owners.shape, side)
    tokens = []
    for y, x in origins:
        own = owners[y : y + height, x : x + width]
        patches = np.float32(np.stack([own > 0, own == 0, own * 0 + 0.3], axis=-1))
        affinity = np.where(own.ravel()[:, None] == own.ravel(), 1, 0.02)
        tokens.append(make_tokens(patches, affinity, np.float32(1 + (own > 0)), np.float32([1, 0, 0])))
    return Tiles(tokens, origins)


@pytest.mark.parametrize("side", [32, 8])
def test_the_members_of_a_crowd_beat_it_in_one_tile_or_several(side):
    truth, owners = (
        np.array([[2, 2, 5, 6], [5, 2, 8, 6], [8, 3, 11, 7], [14, 9, 17, 12]]),
        np.zeros((14, 20), int),
    )
    for number, (x0, y0, x1, y1) in enumerate(truth, 1):
        owners[y0:y1, x0:x1] = number
    views, pixels = (
        [tiles_of(owners, side)],
        np.zeros((140, 200, 3), np.uint8),
    )
    boxes, scores = propose(views, pixels, MODEL, RECIPE.proposals)
    assert box_iou(10 * truth, boxes[np.argsort(-scores)[:4]]).max(axis=1).tolist() == [1] * 4


@pytest.mark.parametrize(("side", "zoom"), [(3, 1.5), (6, 1)])
def test_small_objects_are_looked_at_closer(side, zoom):
    owners = np.zeros((12, 24), int)
    owners[2 : 2 + side, 3 : 3 + side], owners[4 : 4 + side, 14 : 14 + side] = 1, 2
    tiles, pixels = tiles_of(owners, 32), np.zeros((120, 240, 3), np.uint8)
    boxes, scores = propose([tiles], pixels, MODEL, RECIPE.proposals)
    sides = likely_sides(as_fractions(boxes, (120, 240)), scores, tiles.grid, RECIPE.zoom)
    assert sides[:2].tolist() == pytest.approx([side, side])
    assert zoom_for_regions(sides, RECIPE.zoom) == zoom


@pytest.mark.parametrize("grid", [(1, 1), (36, 37), (48, 27), (96, 70)])
def test_tiles_cover_the_grid_and_stitch_back_to_it(grid):
    origins, (height, width) = lay_out(grid, 32)
    assert max(height, width) <= 36
    whole = np.arange(grid[0] * grid[1]).reshape(grid)
    one = make_tokens(
        np.ones((height, width, 1)), np.eye(height * width), np.ones((height, width)), np.ones(1)
    )
    tiles = Tiles([one] * len(origins), origins)
    assert np.array_equal(tiles.stitch([whole[y : y + height, x : x + width] for y, x in origins]), whole)
