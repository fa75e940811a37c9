"""Places for a small graph's nodes: linked ones lie close, and none covers another. Nothing is random."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from uod_ray.arrays import Doubles, Indices

_STEPS = 200
_CELLS_PER_NODE, _ASPECT = 1.8, 1.6


def lay_out(count: int, links: Indices) -> Doubles:
    """(count, 2) x and y from 0, at least 1 apart along one axis. `links` is (m, 2)."""
    points = _least_stress(_hops(count, links))
    # Turn the longest axis to the horizontal, then give each node a cell of a grid.
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    rows = max(1, round((count * _CELLS_PER_NODE / _ASPECT) ** 0.5))
    columns = int(np.ceil(count * _CELLS_PER_NODE / rows))
    y, x = np.divmod(np.arange(rows * columns), columns)
    cells = np.column_stack([x + y % 2 / 2, y])  # laid like bricks, so that fewer links run behind a node
    spread = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) * cells.max(axis=0)
    chosen = cells[linear_sum_assignment(cdist(spread, cells, "sqeuclidean"))[1]]
    return np.asarray(chosen - chosen.min(axis=0))


def _hops(count: int, links: Indices) -> Doubles:
    """The number of links between each two nodes. Separate parts count as a little farther than any two."""
    graph = coo_array((np.ones(len(links)), tuple(links.T.astype(np.int32))), (count, count))
    hops = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    return np.asarray(np.minimum(hops, hops[np.isfinite(hops)].max() + 2))


def _least_stress(distances: Doubles) -> Doubles:
    """Points about so far apart, by stress majorisation (SMACOF) from a sunflower's spiral."""
    turns = np.arange(len(distances))
    points = np.sqrt(turns + 0.5)[:, None] * np.column_stack([np.cos(2.4 * turns), np.sin(2.4 * turns)])
    for _ in range(_STEPS):
        ratios = distances / np.maximum(cdist(points, points), 1e-9)
        points = (ratios.sum(axis=1)[:, None] * points - ratios @ points) / len(points)
    return np.asarray(points)
