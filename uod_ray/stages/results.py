"""From the pooled solutions to objects, edges and groups, on the driver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Floats, Indices, unit
from uod_ray.config import Config
from uod_ray.execution.context import Context
from uod_ray.objects.groups import find_groups, join_groups
from uod_ray.objects.ranking import fill_in, select_objects
from uod_ray.optimize.ensemble import best_partners, final_edges, region_scores
from uod_ray.stages.ensemble import Ensemble
from uod_ray.stages.regions import Regions
from uod_ray.stages.similarity import Scores
from uod_ray.store.shards import Arrays

_DISCOVERY = "discovery"


@dataclass(frozen=True)
class Discovery:
    """Objects' `owners` (image numbers), `ranks`, `boxes`, `scores`, `groups`; `edges` and `weights`."""

    arrays: Arrays
    reused: bool


def run(context: Context, scores: Scores, ensemble: Ensemble) -> Discovery:
    shards = context.shards("results", ensemble.key, context.config.objects)
    if not (reused := shards.has(_DISCOVERY)):
        shards.write(_DISCOVERY, _discover(context.config, scores, ensemble))
    return Discovery(shards.read(_DISCOVERY), reused)


def _discover(config: Config, scores: Scores, ensemble: Ensemble) -> Arrays:
    problem, regions, tau = scores.problem, scores.regions, config.optimize.tau
    worth = np.split(region_scores(problem, ensemble.x, ensemble.e, tau), problem.offsets[1:-1])
    selected = [
        select_objects(boxes, fill_in(u, priors) if len(priors) else u, config.objects.max_per_image)
        for boxes, priors, u in zip(regions.boxes, regions.priors, worth, strict=True)
    ]
    chosen = [places for places, _ in selected]
    firsts = np.array([places[0] for places in chosen])
    edges, weights = final_edges(problem, firsts, tau)
    # A part of an object may match only parts elsewhere, and no first box. It joins its best match's group.
    alone = np.setdiff1d(np.arange(len(firsts)), edges)
    ties, strengths = best_partners(problem, ensemble.x, ensemble.e, alone, firsts)
    communities = find_groups(
        len(firsts), np.vstack([edges, ties]), np.hstack([weights, strengths]), config.seed
    )
    owners = np.repeat(np.arange(len(chosen)), [len(places) for places in chosen])
    ranks = np.concatenate([np.arange(len(places)) for places in chosen])
    # The graph joins first objects. The others may be of any kind, and go by their looks.
    groups = np.where(ranks == 0, communities[owners], -1)
    if (groups < 0).any():
        matched = np.array([u.any() for u in worth])[owners]
        groups = np.where(matched, join_groups(_looks(regions, chosen), groups), -1)
    return {
        "owners": owners,
        "ranks": ranks,
        "boxes": np.concatenate([boxes[places] for boxes, places in zip(regions.boxes, chosen, strict=True)]),
        "scores": np.concatenate([values for _, values in selected]),
        "groups": groups,
        "edges": edges,
        "weights": weights,
    }


def _looks(regions: Regions, chosen: Sequence[Indices]) -> Floats:
    """The chosen boxes' descriptors, read an image at a time."""
    pairs = zip(regions.ids, chosen, strict=True)
    rows = [regions.shards.read(image)["descriptors"][places] for image, places in pairs]
    return unit(np.concatenate(rows, dtype=np.float32))
