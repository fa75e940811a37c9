import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uod_ray.matching.partition import partition, principal_axes


@given(st.integers(1, 60), st.integers(1, 60), st.booleans())
def test_every_image_is_in_one_block_and_the_blocks_are_of_one_size(count, blocks, are_alike):
    points = np.random.default_rng(count).random((count, 3), np.float32) * (not are_alike)
    found = partition(points, blocks := min(blocks, count))
    assert sorted(np.concatenate(found)) == list(range(count)) and len(found) == blocks
    assert np.ptp(list(map(len, found))) <= 1 and all((np.diff(block) > 0).all() for block in found)


def test_images_of_one_kind_share_a_block():
    rng = np.random.default_rng(0)
    kinds = rng.permutation(np.arange(200) % 5)
    descriptors = (rng.normal(0, 1, (5, 100))[kinds] + rng.normal(0, 0.3, (200, 100))).astype(np.float32)
    blocks = partition(descriptors @ principal_axes(descriptors, 8), 5)
    assert [len(set(kinds[block])) for block in blocks] == [1] * 5


@pytest.mark.parametrize("each", [25, 125])
def test_kinds_that_a_plane_would_cut_stay_whole_also_beyond_the_sample(each):
    rng = np.random.default_rng(0)
    kinds = rng.permutation(np.arange(40 * each) % 40)
    points = (rng.normal(0, 1, (40, 32))[kinds] + rng.normal(0, 0.9, (len(kinds), 32))).astype(np.float32)
    counts = np.array([np.bincount(kinds[block], minlength=40) for block in partition(points, 4)])
    assert counts.max(axis=0).sum() > 0.95 * len(kinds)
