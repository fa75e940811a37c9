"""Objects, edges and groups without a detector, on the driver. Reads the pooled solutions and the scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Floats, Indices, unit
from uod_ray.config import Config
from uod_ray.execution.context import Context
from uod_ray.execution.step import DriverStep
from uod_ray.objects.groups import find_groups, group_classifier
from uod_ray.objects.ranking import fill_in, ranks_of
from uod_ray.objects.selection import auto_threshold, select_regions
from uod_ray.objects.table import Edges, Objects
from uod_ray.optimize.ensemble import best_partners, final_edges, region_scores
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.store.shards import Arrays
from uod_ray.vectors import Classifier


@dataclass(frozen=True)
class SelectRegions(DriverStep):
    """Objects' `owners` (image numbers), `boxes`, `scores` and `groups`; `edges` and their `weights`.

    `chosen` are the objects' regions.
    """

    NAME, VERSION = "results", 4

    config: Config
    regions: Regions
    ensemble: Ensemble

    def depends_on(self) -> object:
        return self.ensemble.key, self.config.objects.max_per_image

    def compute(self) -> Arrays:
        problem, tau = self.ensemble.problem.get(), self.config.optimize.tau
        boxes, offsets = self.regions.boxes, self.regions.offsets
        u = region_scores(problem, self.ensemble.x, self.ensemble.e, tau)
        wanted = self.config.objects.max_per_image
        chosen, scores = select_regions(boxes, fill_in(u, self.regions.priors(), offsets), offsets, wanted)
        owners = np.searchsorted(offsets, chosen, side="right") - 1
        ranks = ranks_of(owners)

        firsts = chosen[ranks == 0] - offsets[:-1]
        edges, weights = final_edges(problem, firsts, tau)
        # A part of an object may match only parts elsewhere. It joins its best match's group.
        alone = np.setdiff1d(np.arange(len(firsts)), edges)
        ties, strengths = best_partners(problem, self.ensemble.x, self.ensemble.e, alone, firsts)
        links, seed = (np.vstack([edges, ties]), np.hstack([weights, strengths])), self.config.seed
        # The graph joins first objects. The others may be of any kind, and go by their descriptors.
        groups = np.where(ranks == 0, find_groups(len(firsts), *links, seed)[owners], -1)
        matched = (np.maximum.reduceat(u, offsets[:-1]) > 0)[owners]
        if (matched & (groups < 0)).any():
            groups = _join_groups(self.regions, chosen, owners, groups)
        groups[~matched] = -1

        found: Arrays = {"owners": owners, "boxes": boxes[chosen], "scores": scores, "groups": groups}
        return found | {"edges": edges, "weights": weights, "chosen": chosen}


def run(context: Context, regions: Regions, ensemble: Ensemble) -> Arrays:
    return context.runner.once(SelectRegions(context.config, regions, ensemble))


def objects_and_edges(
    found: Arrays, images: int, count: int | str, threshold: float | None = None
) -> tuple[Objects, Edges]:
    """From the arrays of `SelectRegions`. The edges join only images that report an object."""
    objects = Objects.found(found["owners"], found["boxes"], found["scores"], found["groups"])
    objects = objects.chosen(count, threshold or auto_threshold(objects.scores[objects.ranks == 0]))
    return objects, Edges(found["edges"], found["weights"]).among(objects.reporting(images))


def classifier_of(regions: Regions, found: Arrays) -> Classifier:
    """Gives a descriptor one of the groups of the images' first objects."""
    is_first = ranks_of(found["owners"]) == 0
    firsts = np.empty((len(regions.images), regions.width), np.float32)
    for image, own in _descriptors(regions, found["chosen"][is_first], found["owners"][is_first]):
        firsts[image] = own[0]
    return group_classifier(firsts, found["groups"][is_first])


def _join_groups(regions: Regions, chosen: Indices, owners: Indices, groups: Indices) -> Indices:
    """Group the objects that have none by their descriptors. Only the first objects' are held at once."""
    classifier = classifier_of(regions, {"chosen": chosen, "owners": owners, "groups": groups})
    nearest = np.empty_like(groups)
    for image, own in _descriptors(regions, chosen, owners):
        nearest[np.searchsorted(owners, image) :][: len(own)] = classifier.classify(own)
    return np.where(groups >= 0, groups, nearest)


def _descriptors(regions: Regions, chosen: Indices, owners: Indices) -> Iterator[tuple[int, Floats]]:
    starts = np.searchsorted(owners, np.arange(len(regions.images) + 1))
    for image, row in regions.descriptors.read("descriptors"):
        own = chosen[starts[image] : starts[image + 1]] - regions.offsets[image]
        yield image, unit(row["descriptors"][own].astype(np.float32))
