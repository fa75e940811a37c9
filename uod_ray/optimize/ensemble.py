"""Ensemble post-processing (Vo et al., CVPR 2019, section 2.6): from pooled greedy runs to region scores.

The final graph links each image to the neighbours whose best region matches its own best.
"""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, Indices
from uod_ray.jit import kernel
from uod_ray.optimize.greedy import GreedyIndex, GreedySolution, greedy_index, greedy_runs, pair_scores
from uod_ray.optimize.problem import Packed, Problem


@dataclass(frozen=True)
class PooledRuns:
    """The regions `x` and edges `e` (P, 2) that any greedy run chose, the best run, and all `objectives`."""

    x: Flags
    e: Flags
    best: GreedySolution
    objectives: Doubles


def pooled_runs(
    problem: Problem,
    x: Floats,
    e: Floats,
    nu: int,
    tau: int,
    seed: int,
    runs: range,
    index: GreedyIndex | None = None,
) -> PooledRuns:
    """Ascend from `x` and `e` once for each of `runs`. A run depends only on `seed` and its own number."""
    index = index or greedy_index(problem)
    any_x, any_e = np.zeros(x.shape, np.bool_), np.zeros(e.shape, np.bool_)
    best, objectives = None, []
    for run in runs:
        (solution,) = greedy_runs(problem, x, e, nu, tau, [(seed, run)], index)
        any_x |= solution.x
        any_e |= solution.e
        objectives.append(solution.objective)
        if best is None or solution.objective > best.objective:
            best = solution
    if best is None:
        raise ValueError("there must be at least one run")
    return PooledRuns(any_x, any_e, best, np.array(objectives))


def region_scores(problem: Problem, x: Flags, e: Flags, tau: int) -> Doubles:
    """The paper's u of every region, given the regions `x` and edges `e` (P, 2) that any run chose.

    A chosen region scores the sum, over its `tau` best neighbours, of its best match to a chosen
    region there. Other regions score 0.
    """
    problem.check_shapes(x, e)
    index = greedy_index(problem)
    return _region_scores(problem.packed(), index.starts, index.ends, x.copy(), e & problem.directions, tau)


def final_edges(problem: Problem, chosen: Indices, tau: int) -> tuple[Indices, Doubles]:
    """Each image's `tau` best neighbours, given its one region `chosen` (n,), counted within the image.

    Returns (E, 2) image and neighbour, by image and then falling score, and their positive scores (E,).
    """
    if chosen.shape != (problem.images,) or ((chosen < 0) | (chosen >= np.diff(problem.offsets))).any():
        raise ValueError(f"chosen must name one region of each of the {problem.images} images")
    return best_edges(problem, pair_scores(problem, chosen[:, None]), tau)


def best_edges(problem: Problem, pair_score: Doubles, tau: int) -> tuple[Indices, Doubles]:
    """As `final_edges`, given the score of each pair (P,)."""
    pair, side = np.nonzero(problem.directions & (pair_score > 0)[:, None])
    edges = np.column_stack([problem.pairs[pair, side], problem.pairs[pair, 1 - side]])
    order = np.lexsort((edges[:, 1], -pair_score[pair], edges[:, 0]))
    edges, scores = edges[order], pair_score[pair][order]
    kept = np.arange(len(edges)) - np.searchsorted(edges[:, 0], edges[:, 0]) < tau
    return edges[kept], scores[kept]


def best_partners(
    problem: Problem, x: Flags, e: Flags, images: Indices, chosen: Indices
) -> tuple[Indices, Doubles]:
    """For each of `images`, the neighbour with the pooled region that best matches its region in `chosen`.

    Returns edges and scores as `final_edges` does. An image without such a match has no row.
    """
    problem.check_shapes(x, e)
    index, images, chosen = greedy_index(problem), images.astype(np.int64), chosen.astype(np.int64)
    partners, scores = _best_partners(
        problem.packed(), index.starts, index.ends, x.copy(), e & problem.directions, images, chosen
    )
    return np.column_stack([images, partners])[scores > 0], scores[scores > 0]


@kernel()
def _region_scores(problem: Packed, starts: Indices, ends: Indices, x: Flags, e: Flags, tau: int) -> Doubles:
    u = np.zeros(len(x))
    for image in range(len(starts) - 1):
        matches = _best_matches(problem, image, ends[starts[image] : starts[image + 1]], x, e)
        for region in range(matches.shape[1]):
            if not x[problem.offsets[image] + region]:
                continue
            for _ in range(min(tau, len(matches))):  # top-k by selection
                best = _best_neighbor(matches, region)
                u[problem.offsets[image] + region] += matches[best, region]
                matches[best, region] = 0
    return u


@kernel()
def _best_partners(
    problem: Packed, starts: Indices, ends: Indices, x: Flags, e: Flags, images: Indices, chosen: Indices
) -> tuple[Indices, Doubles]:
    partners, scores = np.zeros(len(images), np.int64), np.zeros(len(images))
    for place, image in enumerate(images):
        own_ends = ends[starts[image] : starts[image + 1]]
        if len(own_ends):
            matches = _best_matches(problem, image, own_ends, x, e)
            best = _best_neighbor(matches, chosen[image])
            partners[place] = problem.pairs[own_ends[best] // 2, 1 - own_ends[best] % 2]
            scores[place] = matches[best, chosen[image]]
    return partners, scores


@kernel()
def _best_neighbor(matches: Floats, region: int) -> int:
    """The argmax of a column."""
    best = 0
    for neighbor in range(1, len(matches)):
        if matches[neighbor, region] > matches[best, region]:
            best = neighbor
    return best


@kernel()
def _best_matches(problem: Packed, image: int, ends: Indices, x: Flags, e: Flags) -> Floats:
    """(ends, regions of `image`): each region's best match to a chosen region of each chosen neighbour."""
    matches = np.zeros((len(ends), problem.offsets[image + 1] - problem.offsets[image]), np.float32)
    for place, end in enumerate(ends):
        pair, side = end // 2, end % 2
        if not e[pair, side]:
            continue
        own = problem.columns if side else problem.rows
        other = problem.rows if side else problem.columns
        partner = x[problem.offsets[problem.pairs[pair, 1 - side]] :]
        for entry in range(problem.starts[pair], problem.starts[pair + 1]):
            if partner[other[entry]]:
                matches[place, own[entry]] = max(matches[place, own[entry]], problem.scores[entry])
    return matches
