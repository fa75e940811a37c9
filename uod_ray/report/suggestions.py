"""Which images to label first: varied ones, or those that a taught detector is least sure of."""

import numpy as np
from scipy.spatial.distance import cdist

from uod_ray.arrays import Doubles, Indices
from uod_ray.report.catalogue import Catalogue, spans

SUGGESTIONS = 20
_CANDIDATES = 600
_GROUPS = 64
_EMPTY_EVERY = 4


def suggest(catalogue: Catalogue) -> Indices:
    """Rows of the catalogue's images, the most useful first. None is an example, or a copy of another."""
    candidates = np.flatnonzero(~catalogue.is_example & ~catalogue.is_copy)
    if catalogue.command != "discover":
        return _least_sure(catalogue, candidates)
    if len(candidates) > _CANDIDATES:
        candidates = np.sort(np.random.default_rng(0).choice(candidates, _CANDIDATES, replace=False))
    return candidates[cover(_contents(catalogue, candidates), SUGGESTIONS)]


def cover(points: Doubles, count: int) -> Indices:
    """Greedy facility location: each next point lowers most the total distance to the nearest chosen one.

    Unlike farthest-point sampling, it takes the middle of each cluster, and outliers last.
    """
    distances = cdist(points, points)
    nearest = np.full(len(points), np.inf)
    chosen: list[int] = []
    for _ in range(min(count, len(points))):
        totals = np.minimum(distances, nearest).sum(axis=1)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return np.array(chosen, np.int64)


def _contents(catalogue: Catalogue, images: Indices) -> Doubles:
    """A vector for each image: which groups it shows, and with less weight its boxes' number and geometry."""
    objects, starts = spans(catalogue.object_starts, images)
    owners = np.repeat(np.arange(len(images)), np.diff(starts))
    shown = catalogue.column("score")[objects] >= catalogue.least_score
    objects, owners = objects[shown], owners[shown]

    groups = np.zeros((len(images), _GROUPS))
    np.add.at(groups, (owners, catalogue.column("group")[objects] % _GROUPS), 1)
    counts = np.maximum(groups.sum(axis=1, keepdims=True), 1)

    boxes = catalogue.boxes(objects) / np.tile(catalogue.sizes(images[owners]), 2)
    sides = np.maximum(boxes[:, 2:] - boxes[:, :2], 1e-4)
    geometry = np.zeros((len(images), 4))
    np.add.at(geometry, owners, np.hstack([np.log(sides), boxes[:, :2] + sides / 2]))
    return np.hstack([np.sqrt(groups / counts), 0.25 * np.log(counts), 0.25 * geometry / counts])


def _least_sure(catalogue: Catalogue, candidates: Indices) -> Indices:
    """By the mean score of an image's boxes. One with none may be mere background, so few of those come."""
    shown = catalogue.column("score") >= catalogue.least_score
    owners, size = catalogue.column("image")[shown], len(catalogue.images)
    counts = np.bincount(owners, minlength=size)[candidates]
    totals = np.bincount(owners, catalogue.column("score")[shown], size)[candidates]
    found = counts > 0
    unsure = candidates[found][np.argsort(totals[found] / counts[found], kind="stable")[:SUGGESTIONS]]
    empty = np.random.default_rng(0).permutation(candidates[~found])[:SUGGESTIONS]
    places = np.minimum((_EMPTY_EVERY - 1) * np.arange(1, len(empty) + 1), len(unsure))
    return np.insert(unsure, places, empty)[:SUGGESTIONS]
