"""Has the blocks solved that are not, and joins all blocks' objects and edges in the driver."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uod_ray.arrays import Indices
from uod_ray.config import Config
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.objects.ranking import WEAKER_RANKS
from uod_ray.optimize.relaxation import relative_gap
from uod_ray.stages.blocks import gathering
from uod_ray.stages.blocks.solver import Block, SolveBlock, WithDetector
from uod_ray.store.columns import Row, row_getter
from uod_ray.store.shards import Arrays, key_of
from uod_ray.vectors import Classifier

_GRAPH_GIB = 4.0
"""What `optimize.graph_gib=auto` means in a block, whose result must not depend on its node."""
_WEAKER_BOXES, _FEWEST_RANKS = 1_000_000, 3
"""All images together keep about so many weaker boxes, since the driver holds them."""


class Size(NamedTuple):
    image_bytes: int
    """Of an image's rows."""
    gib: float
    """That an actor needs for a block."""


class Solutions(NamedTuple):
    found: Arrays
    """As `SelectRegions` gives them."""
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
    step = SolveBlock(block_config(context.config), pieces, common, weaker_ranks(len(ids)), size.gib)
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
    rows = [row_getter(shards.read_table(name))(0) for name in names]
    return Solutions(_joined(rows, blocks), _entries([json.loads(row["figures"]) for row in rows], len(ids)))


def weaker_ranks(images: int) -> int:
    return int(np.clip(_WEAKER_BOXES // images, _FEWEST_RANKS, WEAKER_RANKS))


def block_config(config: Config) -> Config:
    if config.optimize.graph_gib != "auto":
        return config
    return config.model_copy(
        update={"optimize": config.optimize.model_copy(update={"graph_gib": _GRAPH_GIB})}
    )


def _joined(rows: Sequence[Row], blocks: Sequence[Indices]) -> Arrays:
    for row, block in zip(rows, blocks, strict=True):
        row["owners"], row["edges"] = block[row["owners"]], block[row["edges"]]
    found = {name: np.concatenate([row.pop(name) for row in rows]) for name in rows[0].keys() - {"figures"}}
    objects, edges = (np.argsort(images, kind="stable") for images in (found["owners"], found["edges"][:, 0]))
    return {
        name: column[edges if name in ("edges", "weights") else objects] for name, column in found.items()
    }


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
