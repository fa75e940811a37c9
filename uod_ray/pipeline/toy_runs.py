"""Each stage's numerical code on a toy input of the real types, so that Numba compiles and caches it.

`warmup` runs this in a few processes: python -m uod_ray.pipeline.toy_runs STAMP...
Each function imports only what it needs, since another process may take the rest.
"""

import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from uod_ray.optimize.problem import Problem

_PIXELS = np.random.default_rng(0).integers(0, 256, (48, 48, 3), np.uint8)
_BOXES = np.array([[0, 0, 48, 48], [4, 4, 20, 20]], np.int32)


def proposals() -> None:
    from uod_ray.regions.classic.prim import prim_boxes

    prim_boxes(_PIXELS, np.random.default_rng(0))


def merging() -> None:
    from uod_ray.parameters.regions import BlobParameters, ForegroundParameters, SaliencyParameters
    from uod_ray.regions.deep.blobs import find_blobs
    from uod_ray.regions.deep.objectness import saliency_map
    from uod_ray.regions.deep.tokens import make_tokens

    patches = _PIXELS[:3, :3].astype(np.float32)
    tokens = make_tokens(patches, np.eye(9, dtype=np.float32), 1 + patches[..., 0], patches[0, 0])
    saliency_map(tokens, SaliencyParameters(), ForegroundParameters())
    find_blobs(_PIXELS, BlobParameters(least_side=1))


def descriptors() -> None:
    from uod_ray.regions.classic.hog import describe_boxes

    describe_boxes(_PIXELS, _BOXES)


def neighbors() -> None:
    from uod_ray.matching.neighbors import nearest

    nearest(np.eye(2, dtype=np.float32), range(2), 1)


def matching() -> None:
    from uod_ray.matching.pair import HoughMatcher, Regions, index_regions

    regions = Regions(_BOXES, (48, 48), np.ones((2, 8), np.float16), index_regions(_BOXES))
    HoughMatcher(entries=4).match(regions, regions)


def relaxation() -> None:
    from uod_ray.optimize.relaxation import relax

    relax(_problem(), 1, 1, solver="subgradient", warm_start=True, iterations=20, cuts=2, graph_bytes=2**20)


def ensemble() -> None:
    from uod_ray.optimize.ensemble import best_partners, region_scores
    from uod_ray.optimize.greedy import greedy_runs

    (solution,) = greedy_runs(_problem(), np.ones(4, np.float32), np.ones((1, 2), np.float32), 1, 1, [[0]])
    region_scores(_problem(), solution.x, solution.e, 1)
    best_partners(_problem(), solution.x, solution.e, np.arange(2), np.zeros(2, np.int64))


PARTS = {
    part.__name__: part
    for part in (proposals, merging, descriptors, neighbors, matching, relaxation, ensemble)
}


def _problem() -> Problem:
    """Two images of two regions each."""
    regions = np.arange(2, dtype=np.uint16)
    return Problem(
        offsets=np.array([0, 2, 4]),
        pairs=np.array([[0, 1]]),
        directions=np.ones((1, 2), np.bool_),
        starts=np.array([0, 2]),
        rows=regions,
        columns=regions,
        scores=np.array([1, 0.5], np.float32),
    )


def run_unclaimed(stamps: list[Path]) -> None:
    """Run the parts that no other process has taken, and make the stamp of each: `warmup-PART-KEY.nbi`."""
    for stamp in stamps:
        with suppress(Timeout), FileLock(stamp.with_suffix(".lock"), timeout=0):
            if not stamp.exists():
                PARTS[stamp.name.split("-")[1]]()
                stamp.touch()


if __name__ == "__main__":
    os.nice(10)  # Ray gives up its start after 30 s, so on a slow machine that goes first
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    run_unclaimed([Path(name) for name in sys.argv[1:]])
