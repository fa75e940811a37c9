from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uod_ray.regions.classic.superpixels import color_bins, superpixel_graph


def slow_weights(labels, lab):
    framed = np.pad(labels, 1, constant_values=-1)
    borders, perimeters = Counter(), Counter()
    for (y, x), a in np.ndenumerate(labels):
        for b in framed[y, x + 1], framed[y + 2, x + 1], framed[y + 1, x], framed[y + 1, x + 2]:
            perimeters[a] += a != b
            if b not in (a, -1):
                borders[a, b] += 1
    weights = {}
    for (a, b), length in borders.items():
        first, second = (np.histogramdd(lab[labels == s], 16, [(0, 256)] * 3)[0] for s in (a, b))
        color = np.minimum(first / first.sum(), second / second.sum()).sum()
        size = 1 - np.isin(labels, [a, b]).mean()
        border = max(length / perimeters[a], length / perimeters[b])
        weights[a, b] = 1 / (1 + np.exp(3.0017 - 2.3655 * size - 1.0029 * border - 2.6864 * color))
    return weights


@given(seed=st.integers(0, 2**32), size=st.tuples(st.integers(1, 8), st.integers(1, 8)))
def test_the_graph_agrees_with_its_definition(seed, size):
    rng = np.random.default_rng(seed)
    labels = np.unique(rng.integers(6, size=size), return_inverse=True)[1].astype(np.int32)
    lab = rng.integers(110, 140, size=(*size, 3), dtype=np.uint8)
    graph = superpixel_graph(labels, color_bins(lab))
    sources = np.repeat(np.arange(len(graph.boxes)), np.diff(graph.starts))
    weights = {(a, b): weight for a, b, weight in zip(sources, graph.targets, graph.weights, strict=True)}
    assert weights == pytest.approx(slow_weights(labels, lab))
    for label in range(labels.max() + 1):
        ys, xs = np.nonzero(labels == label)
        assert graph.boxes[label].tolist() == [xs.min(), ys.min(), xs.max() + 1, ys.max() + 1]
        assert graph.relative_areas[label] == len(xs) / labels.size
