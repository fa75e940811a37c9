"""The first run's compilation, done ahead of the stages and on several cores.

Left to the stages, one kernel is compiled at a time while every other core waits for it. Instead a few
processes run the later stages' code on toy inputs while Ray starts, which fills Numba's cache for all.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from uod_ray import activity
from uod_ray.config import Config
from uod_ray.execution.embedded import usable_cpus
from uod_ray.jit import cache_folder
from uod_ray.progress import heartbeat, say, warn
from uod_ray.store.shards import key_of

_MOST_PROCESSES = 4
_PACKAGES = {
    "proposals": "regions/classic",
    "merging": "regions/deep",
    "descriptors": "regions/classic",
    "neighbors": "matching",
    "matching": "matching",
    "relaxation": "optimize",
    "ensemble": "optimize",
}
"""Where the kernels of each function of `toy_runs` lie."""


@contextmanager
def compiling_ahead(config: Config) -> Iterator[None]:
    """Compile in the background what `config` needs and the cache lacks, and say that the job is alive."""
    if not (folder := cache_folder()):
        warn("no folder can keep compiled kernels, so every process compiles its own: set NUMBA_CACHE_DIR")
        yield
        return
    # Named like Numba's own index files, so that whatever clears those clears these.
    stamps = [folder / f"warmup-{part}-{_sources_key(part)}.nbi" for part in _parts(config)]
    if not (missing := _missing(stamps)):
        yield
        return

    def status() -> str:
        if all(process.poll() is not None for process in processes):
            return activity.describe()
        return f"compiling kernels: {len(stamps) - len(_missing(stamps))}/{len(stamps)}"

    say("first run: compiling kernels for this machine, which later runs reuse")
    command = [sys.executable, "-P", "-m", "uod_ray.pipeline.toy_runs", *map(str, missing)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    count = min(len(missing), usable_cpus(), config.cluster.workers or _MOST_PROCESSES, _MOST_PROCESSES)
    processes, nothing = [], subprocess.DEVNULL  # what fails there fails again in its stage, and is told then
    with ExitStack() as stack:
        for _ in range(count):
            process = subprocess.Popen(
                command, stdin=nothing, stdout=nothing, stderr=nothing, env=environment
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        with heartbeat(status):
            yield


def _parts(config: Config) -> list[str]:
    """The functions of `toy_runs` that `config` calls for, in the order in which the stages need them."""
    needed = {
        "proposals": config.proposals.method == "prim",
        "merging": config.proposals.method == "foreground",
        "descriptors": config.descriptor.method == "who",
        "neighbors": True,
        "matching": config.similarity.method == "hough",
        "relaxation": config.optimize.relaxation != "none",
        "ensemble": True,
    }
    return [part for part, wanted in needed.items() if wanted]


def _sources_key(part: str) -> str:
    """Changes with the files of a part's kernels, wherever they lie."""
    files = sorted((Path(__file__).parents[1] / _PACKAGES[part]).rglob("*.py"))
    return key_of(*(source for file in files if b"@kernel" in (source := file.read_bytes())))


def _missing(stamps: list[Path]) -> list[Path]:
    return [stamp for stamp in stamps if not stamp.exists()]
