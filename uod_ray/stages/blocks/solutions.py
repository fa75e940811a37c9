"""Has the blocks solved that are not, and gathers all blocks' objects and edges by image."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from uod_ray.arrays import Indices
from uod_ray.config import Config
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.optimize.relaxation import relative_gap
from uod_ray.stages.blocks import gathering
from uod_ray.stages.blocks.outcome import Outcome
from uod_ray.stages.blocks.solver import Block, SolveBlock, WithDetector
from uod_ray.store.columns import row_getter
from uod_ray.store.shards import key_of
from uod_ray.vectors import Classifier

_GRAPH_GIB = 4.0
"""What `optimize.graph_gib=auto` means in a block, whose result must not depend on its node."""


class Size(NamedTuple):
    image_bytes: int
    """Of an image's rows."""
    gib: float
    """That an actor needs for a block."""


class Solutions(NamedTuple):
    outcome: Outcome
    entries: dict[str, Any]
    """For run.json."""


def run(
    context: Context,
    sources: Sequence[gathering.Source],
    blocks: Sequence[Indices],
    common: WithDetector | Classifier,
    size: Size,
) -> Solutions:
    ids, pieces = sources[0][0].images.keys(), gathering.folder(context, sources)
    step = SolveBlock(block_config(context.config), pieces, common, size.gib)
    shards, names = context.runner.folder(step), [key_of(ids.take(block).to_pylist()) for block in blocks]
    done = set(shards.names())
    if missing := {number: block for number, block in enumerate(blocks) if names[number] not in done}:
        gathered = gathering.run(context, sources, missing, size.image_bytes)
        batches = [Block(names[number], len(block), gathered[number]) for number, block in missing.items()]
        for _, summary in context.runner.each(step, batches, lambda block: block.size):
            if summary is None:
                raise RunError("a block kept crashing its worker: lower optimize.block_images")
        context.runner.release()
    pieces.folder.remove()
    outcome, figures = Outcome(), []
    for name, block in zip(names, blocks, strict=True):
        outcome.add(block, row := row_getter(shards.read_table(name))(0))
        figures.append(json.loads(row["figures"]))
    return Solutions(outcome, _entries(figures, len(ids)))


def block_config(config: Config) -> Config:
    if config.optimize.graph_gib != "auto":
        return config
    return config.model_copy(
        update={"optimize": config.optimize.model_copy(update={"graph_gib": _GRAPH_GIB})}
    )


def _entries(figures: Sequence[dict[str, Any]], images: int) -> dict[str, Any]:
    """The sums over the blocks."""
    counts = {name: sum(each[name] for each in figures) for name in ("boxes", "pairs", "scores")}
    relaxations = [each["relaxation"] for each in figures]
    relaxation = relaxations[0] | {
        "solver": Counter(each["solver"] for each in relaxations).most_common(1)[0][0],
        "cuts": sum(each["cuts"] for each in relaxations),
        "note": next((each["note"] for each in relaxations if each["note"]), None),
    }
    if relaxation["gap"] is not None:
        value, bound = (sum(each[name] for each in relaxations) for name in ("value", "bound"))
        relaxation |= {"value": value, "bound": bound, "gap": relative_gap(value, bound)}
    return {
        "blocks": len(figures),
        "counts": {"images": images} | counts,
        "objective": sum(each["objective"] for each in figures),
        "relaxation": relaxation,
    }
