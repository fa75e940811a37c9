from itertools import combinations

import numpy as np
import pytest

from uod_ray.stages.discovery.similarity import _blocks


@pytest.mark.parametrize("images", [2, 3, 40, 300])
def test_every_pair_is_in_exactly_one_shard(images):
    pairs = np.array(list(combinations(range(images), 2)))
    rng = np.random.default_rng(images)
    blocks = _blocks(pairs, rng.integers(1, 3000, images), rng.permutation(images), band=7)
    assert all(len(block) for block in blocks)
    assert sorted(np.concatenate(blocks).tolist()) == pairs.tolist()


@pytest.mark.parametrize("images", [100, 400])
def test_the_last_shards_are_short_so_that_no_worker_waits_long_for_another(images):
    pairs = np.array(list(combinations(range(images), 2)))
    sizes = [len(block) for block in _blocks(pairs, np.full(images, 1400), np.arange(images), band=50)]
    assert max(sizes[-8:]) <= sizes[0] / 4 + 1
    assert max(sizes) <= min(sizes[:8]) + 1
