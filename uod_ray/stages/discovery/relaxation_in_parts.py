"""The relaxation beyond one process: Ray actors hold the scores, and iterate together with the driver.

Reads and writes only the driver's checkpoint: `StoredPart` does the rest. The later stages see only the
scores among plausible regions.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from uod_ray.errors import InputError, RunError
from uod_ray.execution.context import Context
from uod_ray.execution.group import ActorGroup, MemberLost
from uod_ray.execution.watcher import Watcher
from uod_ray.optimize.greedy import unrelaxed_start
from uod_ray.optimize.parts import Ranks, SplitObjective, part_borders
from uod_ray.optimize.relaxation import RelaxedSolution, SolverStep, relax_by_primal_dual
from uod_ray.optimize.variables import Variables, number_variables
from uod_ray.progress import say
from uod_ray.stages.discovery.similarity import Scores
from uod_ray.stages.discovery.stored_part import Assignment, CheckpointLost, StoredPart
from uod_ray.store.checkpoint import Checkpoint
from uod_ray.store.location import Location
from uod_ray.store.shards import Arrays, Shards

PART_SCORES = 2**27
"""An actor holds at most 1 GiB of scores whatever the budget, so that it fits an ordinary worker."""
_LOSSES = 10
"""So many losses without a new checkpoint between them end the job."""
_DRIVER = "driver"


def part_bytes(scores: int, terms: int, variables: int) -> int:
    """The memory of an actor whose part has so many scores and terms, and touches so many variables."""
    return 2**28 + 8 * scores + 4 * terms + 48 * variables


def relax_in_parts(
    context: Context, scores: Scores, shards: Shards, checkpoints: Location
) -> tuple[RelaxedSolution | None, int, Arrays]:
    """The solution unless the relaxation is off, the number of parts, and what `read_pruned` needs."""
    job = _Job(context, scores, shards, checkpoints)
    while True:
        try:
            return job.attempt()
        except CheckpointLost:
            say("relaxation: its checkpoint is incomplete, so it begins again")
            checkpoints.remove()
        except MemberLost as loss:
            job.losses += 1
            if job.losses >= _LOSSES:
                raise RunError(
                    f"the relaxation lost an actor {_LOSSES} times in a row: lower optimize.scores_gib if "
                    f"memory ran out, or cluster.checkpoint_seconds if nodes come and go ({loss})"
                ) from None
            say("relaxation: lost an actor, and goes back to its last checkpoint")


class _Job:
    def __init__(self, context: Context, scores: Scores, shards: Shards, checkpoints: Location) -> None:
        self._context, self._settings = context, context.config.optimize
        self._scores, self._shards, self._checkpoints = scores, shards, checkpoints
        self._own_checkpoint = Checkpoint(Shards(checkpoints / _DRIVER))
        layout = scores.regions.offsets, scores.neighbors.pairs, scores.neighbors.directions
        self._variables = number_variables(*layout, self._settings.nu, self._settings.tau)
        self._assignments = _assign(context, scores, self._variables)
        self.losses = 0

    def attempt(self) -> tuple[RelaxedSolution | None, int, Arrays]:
        """Start all actors from the last checkpoint, and finish. Raises MemberLost."""
        resume, cluster = self._own_checkpoint.load(), self._context.config.cluster
        folder = self._checkpoints / str(resume["iterations"][0]) if resume else None
        makers = [partial(StoredPart, own, folder) for own in self._assignments]
        memory = max(map(self._bytes, self._assignments))
        with ActorGroup(self._context.cluster, makers, memory, cluster.workers) as group:
            nodes, most = len(set(group.nodes)), max(own.index.total for own in self._assignments)
            say(f"relaxation: {len(makers)} actors on {nodes} nodes hold up to {most:,} scores each")
            objective = SplitObjective(self._variables, group, group.threads)
            if self._settings.relaxation == "none":
                solution = None
                x, e = unrelaxed_start(self._variables.regions, self._scores.neighbors.directions)
            else:
                if resume:
                    say("relaxation: resuming from its checkpoint")
                with Watcher(partial(self._save, group), cluster.checkpoint_seconds) as watcher:
                    solution = relax_by_primal_dual(
                        objective, self._settings.iterations, resume, watcher.note
                    )
                x, e = solution.x, solution.e
            pruned = self._prune(group, *objective.plausible_regions(x, e, self._settings.most_scores))
        if solution and self._settings.relaxation == "subgradient":
            note = "kept the primal-dual solution: a cut needs all scores, which exceed optimize.scores_gib"
            solution = replace(solution, note=note)
        return solution, len(makers), pruned

    def _bytes(self, own: Assignment) -> int:
        terms = int(own.index.counts @ own.directions.sum(axis=1, dtype=np.int64))
        images = np.unique(self._scores.neighbors.pairs[own.positions])
        return part_bytes(own.index.total, terms, int(np.diff(own.offsets)[images].sum()) + own.edges.size)

    def _save(self, group: ActorGroup[StoredPart], step: SolverStep) -> None:
        """The driver's state names the iteration, so it is written once the actors' are whole."""
        list(group.map(StoredPart.save, self._checkpoints / str(step.done)))
        self._own_checkpoint.save(step.state())
        for name in set(self._checkpoints.children()) - {_DRIVER, str(step.done)}:
            (self._checkpoints / name).remove()
        self.losses = 0

    def _prune(self, group: ActorGroup[StoredPart], ranks: Ranks, kept: int) -> Arrays:
        if not kept:
            raise InputError(
                f"setting optimize.scores_gib = {self._settings.scores_gib!r}: "
                "it does not hold the scores among even one region of each image"
            )
        names, counts = [], np.zeros(len(self._variables.edges), np.int64)
        written = group.map(StoredPart.write_plausible, self._shards, ranks, kept)
        for own, (own_names, own_counts) in zip(self._assignments, written, strict=True):
            names += own_names
            counts[own.positions] = own_counts
        kept = min(kept, int(np.diff(self._variables.offsets).max()))
        say(f"relaxation: {counts.sum():,} scores are left, among each image's {kept} most plausible regions")
        return {"pruned": np.array(names), "counts": counts}


def _assign(context: Context, scores: Scores, variables: Variables) -> list[Assignment]:
    """Divide the pairs in the order of their shards, so that a shard seldom has two readers."""
    settings, index = context.config.optimize, scores.index
    if (longest := int(index.counts.max())) > settings.most_scores:
        raise InputError(
            f"setting optimize.scores_gib = {settings.scores_gib!r}: "
            f"it does not hold the {longest} scores of one pair of images, at 8 bytes each"
        )
    order = index.by_shard()
    borders = part_borders(index.counts[order].astype(np.int64), min(settings.most_scores, PART_SCORES))
    entries = None if settings.relaxation == "none" else settings.relaxation_entries or None
    return [
        Assignment(
            positions,
            index.select(positions),
            scores.regions.offsets,
            scores.neighbors.directions[positions],
            variables.edges[positions],
            scores.normalize,
            entries,
        )
        for positions in map(np.sort, np.split(order, borders[1:-1]))
    ]
