"""Communities of the discovered graph: the images that show the same thing."""

import networkx as nx
import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices

_RESOLUTION = 0.5
"""With 1, Louvain splits a kind by its views: a graph of nearest neighbours is sparse even within one."""
_NEGLIGIBLE = 0.05
"""An edge below this share of the median node's best edge is no match."""
_ALIKE = 0.6
"""To join a group by its looks, an object needs this share of the median member's likeness to its own."""


def find_groups(count: int, edges: Indices, weights: Doubles, seed: int) -> Indices:
    """Give each of `count` nodes its Louvain community (Blondel et al., 2008).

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
    # Louvain follows the order of insertion, so the graph is built from sorted, merged edges.
    pairs, places = np.unique(np.sort(edges[counts], axis=1), axis=0, return_inverse=True)
    totals = np.bincount(places.ravel(), weights[counts], minlength=len(pairs))
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*pairs.T.tolist(), totals.tolist(), strict=True))

    communities = nx.community.louvain_communities(graph, resolution=_RESOLUTION, seed=seed)
    groups = np.full(count, -1, dtype=np.int64)
    for number, members in enumerate(sorted(communities, key=lambda nodes: (-len(nodes), min(nodes)))):
        groups[list(members)] = number
    return groups


def join_groups(looks: Floats, groups: Indices) -> Indices:
    """Give each object of group -1 the group whose mean it is most like, if it is like any.

    `looks` is (m, d), each of length 1, and `groups` is (m,).
    """
    members = groups >= 0
    if not members.any():
        return groups
    means = np.zeros((groups.max() + 1, looks.shape[1]), np.float32)
    np.add.at(means, groups[members], looks[members])
    likeness = looks @ means.T / np.maximum(np.linalg.norm(means, axis=1), 1e-12)
    alike = likeness.max(axis=1) >= _ALIKE * np.median(likeness[members, groups[members]])
    return np.where(alike & ~members, likeness.argmax(axis=1), groups)
