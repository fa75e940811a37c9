import numpy as np
import pytest

from tests.optimize.problems import random_problem
from uod_ray.optimize.variables import number_variables


@pytest.mark.parametrize("seed", range(10))
def test_the_linear_maximum_takes_each_blocks_largest_gains(seed):
    problem = random_problem(seed, regions=12)
    variables = number_variables(problem.offsets, problem.pairs, problem.directions, 4, 1)
    gains = np.random.default_rng(seed).integers(0, 6, variables.size).astype(float)
    blocks = zip(np.split(gains, variables.blocks[1:-1]), variables.limits, strict=True)
    assert variables.linear_maximum(gains) == sum(sum(sorted(block)[-int(k) :]) for block, k in blocks)
