"""From the pooled solutions to objects, edges and groups, on the driver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Floats, Indices, unit
from uod_ray.config import Config
from uod_ray.execution.context import Context
from uod_ray.execution.step import DriverStep
from uod_ray.objects.groups import find_groups, join_groups
from uod_ray.objects.ranking import fill_in, select_objects
from uod_ray.optimize.ensemble import best_partners, final_edges, region_scores
from uod_ray.stages.ensemble import Ensemble
from uod_ray.stages.regions import Regions
from uod_ray.stages.similarity import Scores
from uod_ray.store.shards import Arrays


@dataclass(frozen=True)
class Select(DriverStep):
    """Objects' `owners` (image numbers), `ranks`, `boxes`, `scores`, `groups`; `edges` and `weights`."""

    NAME, VERSION = "results", 1

    config: Config
    scores: Scores
    ensemble: Ensemble

    def depends_on(self) -> object:
        return self.ensemble.key, self.config.objects

    def compute(self) -> Arrays:
        return _discover(self.config, self.scores, self.ensemble)


def run(context: Context, scores: Scores, ensemble: Ensemble) -> tuple[Arrays, Arrays]:
    """The columns of the objects and of the edges, for `make_tables`."""
    found = context.runner.once(Select(context.config, scores, ensemble))
    objects = {name: found[f"{name}s"] for name in ("owner", "rank", "score", "group")}
    edges = {"owner": found["edges"][:, 0], "neighbor": found["edges"][:, 1], "score": found["weights"]}
    return {**objects, "boxes": found["boxes"]}, edges


def _discover(config: Config, scores: Scores, ensemble: Ensemble) -> Arrays:
    problem, regions, tau = ensemble.problem.get(), scores.regions, config.optimize.tau
    all_boxes, all_priors = regions.boxes_and_priors()
    u_by_image = np.split(region_scores(problem, ensemble.x, ensemble.e, tau), problem.offsets[1:-1])
    selected = [
        select_objects(boxes, fill_in(u, priors) if len(priors) else u, config.objects.max_per_image)
        for boxes, priors, u in zip(all_boxes, all_priors, u_by_image, strict=True)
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
    # The graph joins first objects. The others may be of any kind, and go by their descriptors.
    groups = np.where(ranks == 0, communities[owners], -1)
    if (groups < 0).any():
        matched = np.array([u.any() for u in u_by_image])[owners]
        groups = np.where(matched, join_groups(_descriptors(regions, chosen), groups), -1)
    return {
        "owners": owners,
        "ranks": ranks,
        "boxes": np.concatenate([boxes[places] for boxes, places in zip(all_boxes, chosen, strict=True)]),
        "scores": np.concatenate([values for _, values in selected]),
        "groups": groups,
        "edges": edges,
        "weights": weights,
    }


def _descriptors(regions: Regions, chosen: Sequence[Indices]) -> Floats:
    """The chosen boxes' descriptors, each of length 1."""
    starts = np.cumsum([0, *map(len, chosen)])
    found = np.empty((starts[-1], regions.width), np.float32)
    for image, row in regions.descriptors.read("descriptors"):
        found[starts[image] : starts[image + 1]] = unit(row["descriptors"][chosen[image]].astype(np.float32))
    return found
