"""One block as the paper's whole problem, in an actor: neighbours, scores, relaxation, ensemble and objects.

Reads the block's pieces. Writes its objects and edges.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from uod_ray.arrays import Doubles, Floats, Indices, unit
from uod_ray.config import Config
from uod_ray.execution.step import BatchStep
from uod_ray.matching.neighbors import nearest, unordered_pairs
from uod_ray.objects import fusion
from uod_ray.objects.ranking import best_of, fill_in, owners_of, ranks_of
from uod_ray.objects.selection import Pool, Standard, select_candidates, select_regions
from uod_ray.objects.table import Objects
from uod_ray.optimize.ensemble import final_edges, pooled_runs, region_scores
from uod_ray.optimize.greedy import unrelaxed_start
from uod_ray.optimize.problem import Problem
from uod_ray.solving import relax_with
from uod_ray.stages.discovery.neighbors import neighbor_count
from uod_ray.stages.discovery.relaxation import summary_of
from uod_ray.stages.discovery.similarity import Matcher
from uod_ray.store.columns import Row, row_getter, to_table
from uod_ray.store.rows import KEY
from uod_ray.store.shards import Shards
from uod_ray.vectors import Classifier

_QUERIES_AT_ONCE = 2048


class Block(NamedTuple):
    name: str
    """A key of its images."""
    size: int
    pieces: list[str]


class WithDetector(NamedTuple):
    """What all blocks share in `deep`, beside the detector, which has already seen their images."""

    typical: float
    """The score of the sample's median image's best proposal."""
    standard: Standard


@dataclass(frozen=True, eq=False)
class SolveBlock(BatchStep[Block]):
    """One row: the arrays of `SelectRegions`, for the images in the order of their ids, and `figures`."""

    NAME, VERSION, ACTOR = "blocks", 1, "BlockActor"

    config: Config
    pieces: Shards
    common: WithDetector | Classifier
    """Without a detector, the sample's groups of descriptors."""
    gib: float

    def depends_on(self) -> object:
        config, recipe = self.config, self.config.experimental
        optimize = config.optimize.model_dump(exclude={"block_images", "scores_gib"})
        problem = config.neighbors, config.similarity, recipe.cosine, optimize, config.greedy_seed
        ranking = recipe.ranking, recipe.pairing, recipe.fusion, recipe.certainty
        return self.pieces.key, self.common, problem, ranking, config.objects.max_per_image

    @property
    def least_gib(self) -> float:
        return self.gib

    def name_of(self, block: Block) -> str:
        return block.name

    def compute(self, block: Block) -> pa.Table:
        config, settings = self.config, self.config.optimize
        rows = sorted((row for name in block.pieces for row in self._rows(name)), key=lambda row: row[KEY])
        problem = _match(rows, config)
        if settings.relaxation == "none":
            relaxed, (x, e) = None, unrelaxed_start(problem.regions, problem.directions)
        else:
            relaxed = relax_with(config, problem, threads=1)
            x, e = relaxed.x, relaxed.e
        pool = pooled_runs(problem, x, e, settings.nu, settings.tau, config.greedy_seed, range(settings.runs))
        u = region_scores(problem, pool.x, pool.e, settings.tau)

        priors = np.concatenate([_priors(row) for row in rows])
        if isinstance(self.common, WithDetector):
            objects, firsts = self._among_candidates(rows, u, priors, problem.offsets, self.common)
        else:
            objects, firsts = self._among_regions(rows, u, priors, problem.offsets, self.common)
        edges, weights = final_edges(problem, firsts, settings.tau)
        figures = {
            "boxes": problem.regions,
            "pairs": len(problem.pairs),
            "scores": len(problem.scores),
            "objective": float(pool.objectives.max()),
            "relaxation": summary_of(relaxed, 1) | {"history": []},
        }
        found = {name: getattr(objects, name) for name in ("owners", "boxes", "scores", "groups")}
        return to_table([found | {"edges": edges, "weights": weights, "figures": json.dumps(figures)}])

    def _rows(self, piece: str) -> Iterator[Row]:
        """A row group at a time, since Parquet decodes each byte of a list to several."""
        file = self.pieces.open(piece)
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, use_threads=False)
            yield from map(row_getter(table), range(len(table)))

    def _among_candidates(
        self, rows: list[Row], u: Doubles, priors: Floats, offsets: Indices, common: WithDetector
    ) -> tuple[Objects, Indices]:
        recipe, wanted = self.config.experimental, self.config.objects.max_per_image
        scores = fusion.score_proposals(u, priors, offsets, recipe.ranking, common.typical)[0]
        scores[best_of(u, offsets)] *= recipe.ranking.favor
        boxes, *columns = (np.concatenate([row[name] for row in rows]) for name in Pool._fields[1:])
        pool = Pool(np.cumsum([0, *(len(row["sources"]) for row in rows)]), boxes.reshape(-1, 4), *columns)
        found = select_candidates(pool, scores, priors, offsets, common.standard, wanted, recipe)
        return Objects.found(*found[:4]).chosen(wanted, fusion.THRESHOLD), found.firsts

    def _among_regions(
        self, rows: list[Row], u: Doubles, priors: Floats, offsets: Indices, classifier: Classifier
    ) -> tuple[Objects, Indices]:
        boxes, wanted = np.vstack([row["full_boxes"] for row in rows]), self.config.objects.max_per_image
        chosen, scores = select_regions(boxes, fill_in(u, priors, offsets), offsets, wanted)
        owners = owners_of(offsets)[chosen]
        within = np.split(chosen - offsets[owners], np.flatnonzero(np.diff(owners)) + 1)
        groups = np.concatenate(
            [
                classifier.classify(unit(row["descriptors"][own].astype(np.float32)))
                for row, own in zip(rows, within, strict=True)
            ]
        )
        groups[(np.maximum.reduceat(u, offsets[:-1]) <= 0)[owners]] = -1
        firsts = chosen[ranks_of(owners) == 0] - offsets[:-1]
        return Objects.found(owners, boxes[chosen], scores, groups), firsts


def _match(rows: list[Row], config: Config) -> Problem:
    """The scores of the images' nearest neighbours within the block."""
    settings, count = config.similarity, neighbor_count(config, len(rows))
    wholes, numbers = np.stack([row["global_descriptor"] for row in rows]), range(len(rows))
    found = [
        nearest(wholes, numbers[at : at + _QUERIES_AT_ONCE], count) for at in numbers[::_QUERIES_AT_ONCE]
    ]
    pairs, directions = unordered_pairs(np.vstack(found))
    matcher = Matcher(settings.method, settings.entries, config.experimental.cosine.power)
    sides = [matcher.side(row) for row in rows]
    matches = [matcher.match(sides[a], sides[b]) for a, b in pairs.tolist()]
    starts = np.cumsum([0, *(len(scores) for _, _, scores in matches)])
    offsets = np.cumsum([0, *(len(row["descriptors"]) for row in rows)])
    problem = Problem(offsets, pairs, directions, starts, *map(np.concatenate, zip(*matches, strict=True)))
    if settings.normalize:
        problem.normalize()
    return problem


def _priors(row: Row) -> Floats:
    return row["priors"] if len(row["priors"]) else np.zeros(len(row["descriptors"]), np.float32)
