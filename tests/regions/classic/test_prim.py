from collections import Counter

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from uod_ray.boxes import border_filter, box_iou
from uod_ray.regions.classic.prim import _ALPHA, drop_near_duplicates, grow_groups, prim_boxes
from uod_ray.regions.classic.superpixels import SuperpixelGraph


def exact_probabilities(boxes, relative_areas, weights):
    """Each box's probability, by following every order of growth on a dense matrix of weights."""
    probabilities = Counter()

    def follow(group, chance, needed):
        # `chance` is that of drawing these edges; the group gets here if its limit is above `needed`.
        box = (*boxes[group, :2].min(axis=0), *boxes[group, 2:].max(axis=0))
        probabilities[box] += chance * (1 - needed / 2)
        alpha = np.interp(relative_areas[group].sum(), list(_ALPHA), list(_ALPHA.values()))
        leaving = [(b, weights[a, b]) for a, b in np.argwhere(weights) if a in group and b not in group]
        for node, weight in leaving:
            drawn = chance * weight / sum(weight for _, weight in leaving)
            raised = max(needed, alpha + 1 - weight)
            probabilities[box] -= drawn * (1 - raised / 2)
            follow([*group, node], drawn, raised)

    for seed in range(len(boxes)):
        follow([seed], 1 / len(boxes), 0)
    return probabilities


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 5))
def test_groups_are_drawn_with_the_probabilities_of_the_method(seed, count):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.uniform(0.05, 0.95, (count, count)) * (rng.random((count, count)) < 0.8), 1)
    weights += weights.T
    boxes = np.array([[1, 1, 8, 8], [0, 2, 5, 5], [2, 0, 5, 5], [2, 2, 9, 5], [2, 2, 5, 9]], np.int32)[:count]
    relative_areas = rng.dirichlet(np.full(count, 0.5))
    sources, targets = np.nonzero(weights)
    starts = np.searchsorted(sources, np.arange(count + 1))
    graph = SuperpixelGraph(boxes, relative_areas, starts, targets.copy(), weights[sources, targets])
    drawn = Counter(map(tuple, grow_groups(graph, 40_000, rng).tolist()))
    expected = exact_probabilities(boxes, relative_areas, weights)
    assert drawn.keys() <= expected.keys()
    # Four standard deviations of a frequency are at most 0.01.
    assert {box: drawn[box] / 40_000 for box in expected} == pytest.approx(dict(expected), abs=0.01)


def test_the_first_of_boxes_that_round_alike_is_kept():
    boxes = np.array([[14, 4, 45, 45], [13, 4, 45, 45], [4, 13, 54, 54], [4, 13, 55, 54]], np.int32)
    assert np.array_equal(drop_near_duplicates(boxes), boxes[[0, 1, 3]])


def test_a_plain_object_is_proposed_and_the_seed_decides_the_rest():
    pixels = np.random.default_rng(0).integers(120, size=(120, 160, 3), dtype=np.uint8)
    pixels[30:90, 50:120] = 250, 40, 40
    pixels.flags.writeable = False
    first, again, other = (prim_boxes(pixels, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert box_iou(first, np.array([[50, 30, 120, 90]])).max() > 0.9
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("size", [(1, 1), (1, 500), (500, 1), (2, 3), (3, 500), (200, 300)])
def test_images_of_any_shape_give_boxes_inside_them(size):
    rng = np.random.default_rng(0)
    assert prim_boxes(np.zeros((*size, 3), np.uint8), rng).tolist() == [[0, 0, size[1], size[0]]]
    boxes = prim_boxes(rng.integers(256, size=(*size, 3), dtype=np.uint8), rng)
    assert boxes.dtype == np.int32
    assert ((boxes[:, :2] >= 0) & (boxes[:, :2] < boxes[:, 2:]) & (boxes[:, 2:] <= size[::-1])).all()


def test_a_grey_array_is_refused():
    with pytest.raises(ValueError, match="height, width, 3"):
        prim_boxes(np.zeros((9, 9), np.uint8), np.random.default_rng(0))


def test_photographs_get_about_as_many_boxes_as_from_the_original_program(test_data):
    table = pq.read_table(test_data / "reference" / "prim_boxes.parquet")
    images = table.group_by("image").aggregate([(corner, "list") for corner in ("x0", "y0", "x1", "y1")])
    ours = theirs = 0
    for row in images.sort_by("image").take(np.arange(0, len(images), 40)).to_pylist():
        pixels = np.asarray(Image.open(test_data / "voc2007" / "JPEGImages" / row.pop("image")))
        ours += border_filter(prim_boxes(pixels, np.random.default_rng(0)), pixels.shape[:2]).sum()
        theirs += border_filter(np.column_stack(list(row.values())), pixels.shape[:2]).sum()
    assert ours == pytest.approx(theirs, rel=0.1)
