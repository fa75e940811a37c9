"""Regions at every scale, by agglomerative clustering of adjacent patches with average linkage."""

import numpy as np

from uod_ray.arrays import Flags, Floats, Indices, Size
from uod_ray.jit import kernel
from uod_ray.parameters.regions import SaliencyParameters


def merge_regions(similarity: Floats, grid: Size, parameters: SaliencyParameters) -> Flags:
    """(p, h, w) the distinct nodes of the merge tree, given the (n, n) similarity of the grid's patches."""
    count = len(similarity)
    cells = np.arange(count).reshape(grid)
    neighbors = np.column_stack(
        [np.append(cells[:, :-1], cells[:-1]), np.append(cells[:, 1:], cells[1:])]
    ).astype(np.int64)
    children, links = _merge(similarity.astype(np.float32), neighbors)
    masks = np.vstack([np.eye(count, dtype=np.bool_), np.zeros((count - 1, count), np.bool_)])
    parents = np.full(len(masks), len(masks) - 1)
    for node, (first, second) in enumerate(children, count):
        masks[node], parents[first], parents[second] = masks[first] | masks[second], node, node
    sizes, links = masks.sum(axis=1), np.append(np.ones(count), links)
    lasting = (sizes[parents] > parameters.growth * sizes) | (links - links[parents] > parameters.drop)
    kept = lasting & (sizes > 1)
    kept[-1] = True
    return np.asarray(masks[kept].reshape(-1, *grid))


@kernel()
def _merge(sums: Floats, neighbors: Indices) -> tuple[Indices, Floats]:
    """Each merge's two nodes and their mean similarity. Merge i makes node n + i. Overwrites both inputs."""
    count, live = len(sums), len(neighbors)
    sizes, nodes = np.ones(count, np.float32), np.arange(count)
    children, links = np.empty((count - 1, 2), np.int64), np.empty(count - 1, np.float32)
    for step in range(count - 1):
        best, kept, gone = np.float32(-1), 0, 0
        for pair in range(live):
            a, b = neighbors[pair, 0], neighbors[pair, 1]
            link = sums[a, b] / (sizes[a] * sizes[b])
            if link > best:
                best, kept, gone = link, a, b
        children[step, 0], children[step, 1], links[step] = nodes[kept], nodes[gone], best
        nodes[kept] = count + step
        sizes[kept] += sizes[gone]
        for other in range(count):
            sums[kept, other] += sums[gone, other]
            sums[other, kept] = sums[kept, other]
        remaining = 0
        for pair in range(live):
            a = kept if neighbors[pair, 0] == gone else neighbors[pair, 0]
            b = kept if neighbors[pair, 1] == gone else neighbors[pair, 1]
            if a != b:
                neighbors[remaining, 0], neighbors[remaining, 1] = a, b
                remaining += 1
        live = remaining
    return children, links
