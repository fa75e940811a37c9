"""An actor's side of the relaxation in parts. It imports no stage, so that a group of actors starts quickly.

Reads its own similarity shards. Writes its dual variables, and at the end the scores among plausible regions.
"""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Flags, Indices
from uod_ray.errors import RunError
from uod_ray.optimize.parts import Part, Ranks
from uod_ray.store.checkpoint import Checkpoint
from uod_ray.store.location import Location
from uod_ray.store.pruned import write_pruned
from uod_ray.store.scores import ScoreIndex
from uod_ray.store.shards import Shards, key_of


class CheckpointLost(RunError):
    """An actor cannot read its dual variables."""


@dataclass(frozen=True)
class Assignment:
    """What an actor needs to load its part."""

    positions: Indices
    """Of its pairs among all."""
    index: ScoreIndex
    offsets: Indices
    directions: Flags
    edges: Indices
    normalize: bool
    entries: int | None

    def checkpoint(self, folder: Location) -> Checkpoint:
        return Checkpoint(Shards(folder / key_of(self.positions)))


class StoredPart(Part):
    """The state of an actor. `resume` is the folder of the iteration to go on from."""

    def __init__(self, own: Assignment, resume: Location | None) -> None:
        state = own.checkpoint(resume).load() if resume else None
        if resume and not state:
            raise CheckpointLost
        problem, self._assignment = own.index.load(own.offsets, own.directions), own
        if own.normalize:
            problem.normalize()
        super().__init__(problem, own.edges, own.entries, state["duals"] if state else None)

    def save(self, folder: Location) -> None:
        self._assignment.checkpoint(folder).save({"duals": self.duals})

    def write_plausible(self, shards: Shards, ranks: Ranks, kept: int) -> tuple[list[str], Indices]:
        """Returns the shards' names, and how many scores are left of each pair."""
        pruned = self.prune(ranks, kept)
        return write_pruned(shards, pruned, self._assignment.positions), np.diff(pruned.starts)
