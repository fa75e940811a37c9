from itertools import combinations

import numpy as np
import pytest

from uod_ray.objects.groups import find_groups, group_classifier


def test_weakly_joined_cliques_come_apart_largest_first():
    edges = np.array([*combinations(range(3), 2), *combinations(range(4, 9), 2), (2, 4), (3, 0)])
    weights = np.array([1.0] * 13 + [0.1, 0.0])
    assert find_groups(10, edges, weights, seed=0).tolist() == [1, 1, 1, -1, 0, 0, 0, 0, 0, -1]


def test_a_graph_without_edges_has_no_groups():
    assert find_groups(2, np.empty((0, 2), dtype=np.int64), np.empty(0), seed=0).tolist() == [-1, -1]


def test_the_order_and_direction_of_the_edges_do_not_matter():
    random = np.random.default_rng(0)
    edges, weights = random.integers(60, size=(100, 2)), random.random(100)
    order = random.permutation(100)
    groups = find_groups(60, edges, weights, seed=1)
    assert groups.max() > 1
    assert np.array_equal(groups, find_groups(60, edges[order, ::-1], weights[order], seed=1))


def test_an_edge_to_an_unknown_node_is_refused():
    with pytest.raises(ValueError, match="nodes 0 to 1"):
        find_groups(2, np.array([[0, 2]]), np.ones(1), seed=0)


def test_a_negligible_edge_is_no_match():
    edges = np.array([(0, 1), (1, 2), (0, 2), (2, 3)])
    assert find_groups(4, edges, np.array([1, 1, 1, 0.01]), seed=0).tolist() == [0, 0, 0, -1]


def test_a_further_object_joins_the_group_that_it_looks_like_or_none():
    descriptors = np.float32([[1, 0, 0], [0, 1, 0], [0.6, 0.8, 0], [0, 0, 1]])
    assert group_classifier(descriptors, np.array([0, 1, -1, -1])).classify(descriptors).tolist() == [
        0,
        1,
        1,
        -1,
    ]
    assert group_classifier(descriptors, np.full(4, -1)).classify(descriptors).tolist() == [-1] * 4
