"""From an image's foreground to its likely objects, by normalised cuts (Shi and Malik, PAMI 2000)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from uod_ray.arrays import Doubles, Flags, Floats
from uod_ray.parameters.regions import ProposalParameters

_POWER_STEPS = 16


class Instance(NamedTuple):
    mask: Flags
    """(h, w) its patches, which are connected."""
    level: float
    """The foreground that they all exceed."""
    cut: float
    """The cost of its cheapest normalised cut."""


def find_instances(
    foreground: Floats, affinity: Floats, parameters: ProposalParameters, least_to_cut: int
) -> list[Instance]:
    """The connected parts of the (h, w) foreground at each level, and the parts that cuts make of them."""

    def divide(mask: Flags, depth: int) -> Iterator[tuple[Flags, float]]:
        if mask.sum() < least_to_cut:
            yield mask, 1.0
            return
        cost, side = cheapest_cut(mask, affinity)
        yield mask, cost
        if cost < parameters.split_cut and depth:
            for half in (side, mask & ~side):
                for part in _components(half, parameters.least_patches):
                    yield from divide(part, depth - 1)

    levels = np.linspace(parameters.lowest_level, parameters.highest_level, parameters.levels)
    found = [
        Instance(mask, level, cut)
        for level in levels.round(9).tolist()
        for component in _components(foreground > level, parameters.least_patches)
        for mask, cut in divide(component, parameters.depth)
    ]
    # Without any foreground the whole image stands in, at the level 0, which gives it no objectness.
    return found or [Instance(np.ones(foreground.shape, np.bool_), 0.0, 1.0)]


def wholeness(instances: list[Instance], affinity: Floats, parameters: ProposalParameters) -> Doubles:
    """From 0 to 1. An object keeps its affinity to itself, is clear foreground, and is hard to cut."""
    masks, levels, cuts = (np.array(column) for column in zip(*instances, strict=True))
    members = masks.reshape(len(masks), -1).astype(np.float32)
    reach = members @ affinity
    kept = (reach * members).sum(axis=1) / reach.sum(axis=1)
    return np.asarray(kept * levels * np.minimum(cuts / parameters.whole_cut, 1) ** 2, np.float64)


def cheapest_cut(mask: Flags, affinity: Floats) -> tuple[float, Flags]:
    """Normalised cut: approximate the Fiedler vector by power iteration, and try each threshold on it.

    Returns the cheapest cut's cost, and one of its two sides.
    """
    members = np.flatnonzero(mask)
    weights = affinity[members][:, members]
    degrees = weights.sum(axis=1)
    # Power iteration from the rows and the columns: objects lie side by side, so it starts close.
    modes = np.column_stack(np.unravel_index(members, mask.shape)).astype(np.float32)
    for _ in range(_POWER_STEPS):
        modes = weights @ modes / degrees[:, None]
        modes -= degrees @ modes / degrees.sum()
        modes /= np.sqrt(degrees @ modes**2) + np.float32(1e-12)
    order = np.argsort(modes[:, (modes * (weights @ modes)).sum(axis=0).argmax()], kind="stable")

    weights, degrees = weights[order][:, order], degrees[order]
    volumes = np.cumsum(degrees)[:-1]
    crossing = volumes - np.cumsum(2 * np.tril(weights).sum(axis=1) - weights.diagonal())[:-1]
    costs = crossing / volumes + crossing / (degrees.sum() - volumes)
    side = np.zeros_like(mask)
    side.flat[members[order[: costs.argmin() + 1]]] = True
    return max(float(costs.min()), 0.0), side


def _components(mask: Flags, least_patches: int) -> list[Flags]:
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels.ravel())
    return [labels == label for label in range(1, len(sizes)) if sizes[label] >= least_patches]
