"""Communities of the discovered graph: the images that show the same thing."""

import numpy as np
from graspologic_native import leiden_csr
from scipy import sparse

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.parameters.objects import GroupParameters
from uod_ray.vectors import Classifier, nearest_mean

_RESOLUTION = 0.5
"""With 1, modularity splits a kind by its views: a graph of nearest neighbours is sparse even within one."""
_ITERATIONS = 2
_ROWS_AT_ONCE = 1024
_NEGLIGIBLE = 0.05
"""An edge below this share of the median node's best edge is no match."""
_ALIKE = 0.6
"""To join a group by its descriptor, an object needs this share of the median member's cosine to its own."""


def find_groups(
    count: int, edges: Indices, weights: Doubles, seed: int, resolution: float = _RESOLUTION
) -> Indices:
    """Give each of `count` nodes its Leiden community (Traag et al., 2019).

    `edges` is (E, 2), in any order and either direction, and `weights` is (E,). Groups are numbered
    from 0, largest first. A node without an edge that counts gets -1.
    """
    if edges.shape != (len(weights), 2):
        raise ValueError(f"expected (E, 2) edges and E weights, got {edges.shape} and {weights.shape}")
    if edges.size and not 0 <= edges.min() <= edges.max() < count:
        raise ValueError(f"expected edges between the nodes 0 to {count - 1}")
    best = np.zeros(count)
    np.maximum.at(best, edges.ravel(), weights.repeat(2))
    counts = weights > _NEGLIGIBLE * np.median(best)
    # Leiden follows the order of the edges, so the graph is built from sorted, merged ones.
    pairs, places = np.unique(
        edges[counts].min(axis=1) * count + edges[counts].max(axis=1), return_inverse=True
    )
    totals = np.bincount(places, weights[counts], minlength=len(pairs)).astype(np.float64)
    groups = np.full(count, -1, dtype=np.int64)
    if len(pairs):
        linked, ends = np.unique(np.concatenate(np.divmod(pairs, count)), return_inverse=True)
        groups[linked] = _by_size(_leiden(len(linked), ends.reshape(2, -1), totals, seed, resolution))
    return groups


def group_objects(descriptors: Floats, owners: Indices, seed: int, parameters: GroupParameters) -> Indices:
    """The communities of the kNN graph that joins (m, d) objects to those of other images, their `owners`.

    An object is of no group, -1, if it matches nothing, or if its community is not among the largest.
    """
    count, images, found = len(descriptors), len(np.unique(owners)), []
    if images < 2:
        return np.full(count, -1)
    neighbors = min(parameters.neighbors, count - 1)
    for start in range(0, count, _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        cosines = descriptors[rows] @ descriptors.T * (owners[rows, None] != owners)
        nearest = np.argpartition(-cosines, neighbors - 1, axis=1)[:, :neighbors]
        weights = np.take_along_axis(cosines, nearest, axis=1).clip(0).astype(np.float64) ** parameters.power
        found.append((np.column_stack([rows.repeat(neighbors), nearest.ravel()]), weights.ravel()))
    edges, weights = (np.concatenate(parts) for parts in zip(*found, strict=True))
    groups = find_groups(count, edges, weights, seed, parameters.resolution)
    most = max(parameters.fewest_kept, images // parameters.images_per_group)
    return np.where(groups < most, groups, -1)


def _leiden(count: int, ends: Indices, weights: Doubles, seed: int, resolution: float) -> Indices:
    # Leiden's random choices depend on the weights' scale, which differs from method to method.
    upper = sparse.csr_array((weights / weights.mean(), tuple(ends)), shape=(count, count))
    graph = (upper + upper.T).tocsr()
    parts = graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data.astype(np.float64)
    _, communities = leiden_csr(*parts, count, resolution=resolution, iterations=_ITERATIONS, seed=seed)
    return np.array([communities[node] for node in range(count)])


def _by_size(labels: Indices) -> Indices:
    """Number the labels from 0, the commonest first, and of equally common ones the first to occur."""
    _, firsts, places, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -sizes)))[places]


def group_classifier(descriptors: Floats, groups: Indices) -> Classifier:
    """Gives further objects the group whose mean they are most like, if they are like any.

    `descriptors` is (m, d), each of length 1, and `groups` is (m,). Those of the group -1 do not count.
    """
    return nearest_mean(descriptors[groups >= 0], groups[groups >= 0], _ALIKE)
