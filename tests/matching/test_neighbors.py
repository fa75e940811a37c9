from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uod_ray.matching import neighbors


@given(st.integers(2, 30), st.integers(1, 29), st.integers(1, 9), st.integers(0, 99))
def test_blocks_find_what_the_whole_distance_matrix_gives(n, count, columns, seed):
    count = min(count, n - 1)
    points = np.random.default_rng(seed).integers(0, 4, (n, 3)).astype(np.float32)  # many ties
    distances = ((points[:, None] - points) ** 2).sum(axis=2) + np.diag(np.full(n, np.inf))
    with mock.patch.object(neighbors, "_COLUMNS", columns):
        found = np.vstack(
            [neighbors.nearest(points, rows, count) for rows in (range(n // 2), range(n // 2, n))]
        )
    np.testing.assert_array_equal(found, np.argsort(distances, axis=1, kind="stable")[:, :count])


def test_each_pair_is_listed_once_with_who_chose_it():
    pairs, directions = neighbors.unordered_pairs(np.array([[1], [0], [0], [2]]))
    assert pairs.tolist() == [[0, 1], [0, 2], [2, 3]]
    assert directions.tolist() == [[True, True], [False, True], [False, True]]


def test_distances_too_close_for_float32_are_told_apart():
    points = (100 + np.random.default_rng(0).normal(0, 0.01, (300, 64))).astype(np.float32)
    exact = points.astype(np.float64)
    distances = ((exact[:, None] - exact) ** 2).sum(axis=2) + np.diag(np.full(300, np.inf))
    np.testing.assert_array_equal(neighbors.nearest(points, range(300), 5), distances.argsort(axis=1)[:, :5])
