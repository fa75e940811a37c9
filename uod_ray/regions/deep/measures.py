"""How far regions of patches stand out as objects, from one image's tokens and affinity alone."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, unit
from uod_ray.jit import kernel
from uod_ray.parameters.regions import SaliencyParameters
from uod_ray.regions.deep.tokens import Tokens


class Measures(NamedTuple):
    """A number for each region."""

    saliency: Doubles
    """High for a region that is one thing, is unlike its surroundings, and draws the class token."""
    cut: Doubles
    """The cost of its cheapest normalised cut between two rows or two columns, at most 1."""
    repetition: Doubles
    """The share of the image, outside it, that looks like it: high for a member of a crowd."""
    side: Doubles
    """The root of its number of patches."""


def measure(masks: Flags, tokens: Tokens, parameters: SaliencyParameters) -> Measures:
    """Of (p, h, w) masks, none of them empty."""
    inside, around = averages(masks)
    side, members = np.sqrt(masks.sum(axis=(1, 2))), masks.reshape(len(masks), -1)
    patches = tokens.patches.reshape(members.shape[1], -1)
    means = unit(inside @ patches)
    cosines = np.maximum(means @ patches.T, 0)
    frame = np.ones(tokens.grid, np.float32)
    frame[1:-1, 1:-1] = 0
    border = frame.ravel() / frame.sum()
    attention = tokens.attention.ravel() / tokens.attention.mean()
    cut = _axis_cuts(members, tokens.affinity, masks.shape[2], parameters.least_to_cut)

    separation = 1 - _dots(_relative(inside, tokens.affinity), around).clip(0, 0.98)
    nearby = (inside + around) @ attention + 1e-12
    focus = (inside @ attention) ** parameters.attention / nearby**parameters.attention_nearby
    saliency = (
        (cut.clip(1e-3) * separation * (1 - cosines @ border).clip(0)) ** parameters.distinctness
        * leakage(masks, tokens, parameters) ** -parameters.leakage
        * focus
        * np.exp(means @ tokens.class_token - members @ border - parameters.smallness / side)
    )
    return Measures(saliency, cut, _dots(np.square(np.square(cosines)), ~members) / len(patches), side)


def leakage(masks: Flags, tokens: Tokens, parameters: SaliencyParameters) -> Doubles:
    """How much outside each region is about as similar to it as its own patches are, per own patch."""
    members = masks.reshape(len(masks), -1)
    sizes = members.sum(axis=1, keepdims=True, dtype=np.float32)
    excess = np.maximum(_relative(members / sizes, tokens.similarity) - np.float32(parameters.leak_level), 0)
    return np.asarray(parameters.least_leakage + _dots(excess, ~members) / sizes[:, 0])


def averages(masks: Flags) -> tuple[Floats, Floats]:
    """(p, n) weights that average over each region, and over the ring of patches around it."""
    grown = masks.copy()
    for view in (grown, grown.swapaxes(1, 2)):
        before = view.copy()
        view[:, 1:] |= before[:, :-1]
        view[:, :-1] |= before[:, 1:]
    inside, around = (part.reshape(len(masks), -1).astype(np.float32) for part in (masks, grown & ~masks))
    return inside / inside.sum(axis=1, keepdims=True), around / around.sum(axis=1, keepdims=True).clip(1)


def _relative(inside: Floats, pairs: Floats) -> Floats:
    """(p, n) each patch's mean link to a region, as a share of the region's own."""
    links = inside @ pairs
    return np.asarray(links / _dots(links, inside).astype(np.float32)[:, None])


def _dots(a: Floats, b: Floats | Flags) -> Doubles:
    return np.asarray(np.einsum("ij,ij->i", a, b.astype(np.float32, copy=False)), np.float64)


@kernel()
def _axis_cuts(members: Flags, affinity: Floats, width: int, least_to_cut: int) -> Doubles:
    costs, lines = np.ones(len(members)), max(width, members.shape[1] // width)
    for region in range(len(members)):
        patches = np.flatnonzero(members[region])
        if len(patches) < least_to_cut:
            continue
        rows, columns = patches // width, patches % width
        sums = np.zeros((2, lines, lines))  # between two rows, and between two columns
        for i in range(len(patches)):
            links, by_row, by_column = affinity[patches[i]], sums[0, rows[i]], sums[1, columns[i]]
            by_row[rows[i]] += links[patches[i]] / 2
            by_column[columns[i]] += links[patches[i]] / 2
            for j in range(i):
                by_row[rows[j]] += links[patches[j]]
                by_column[columns[j]] += links[patches[j]]
        for axis in range(2):
            total, volume, within = 2 * sums[axis].sum(), 0.0, 0.0
            for line in range(lines - 1):
                for other in range(lines):
                    link = sums[axis, line, other] + sums[axis, other, line]
                    volume += link
                    within += 2 * link if other < line else link if other == line else 0.0
                if volume > 0 and total - volume > 1e-3:
                    costs[region] = min(
                        costs[region], (volume - within) * (1 / volume + 1 / (total - volume))
                    )
    return costs
