"""Time, memory and stage times of any uod-ray command that has --out.

python -m benchmarks.command benchmark voc-6x2 --root VOC2007 --setting separate --out bench
"""

import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.unit import unit_g

GIB = 2**30
CHECKOUT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "uod_ray"]
_SAMPLE_SECONDS = 2


@dataclass(frozen=True)
class Cost:
    seconds: float
    total_bytes: int
    """The peak over samples of all processes' proportional set sizes, which count shared pages once."""
    driver_bytes: int
    worker_bytes: int
    """The kernel's high-water marks: of the driver, and of the largest other process."""
    read_bytes: int
    """By all processes, from files and sockets."""
    manifests: list[dict[str, Any]]

    def stage_seconds(self, stage: str) -> float:
        return float(sum(manifest["stages"][stage]["seconds"] for manifest in self.manifests))

    def count(self, name: str) -> int:
        return int(sum(manifest["counts"][name] for manifest in self.manifests))

    def __str__(self) -> str:
        stages = ", ".join(
            f"{stage} {self.stage_seconds(stage):.1f}" for stage in self.manifests[0]["stages"]
        )
        counts = ", ".join(f"{self.count(name):,} {name}" for name in self.manifests[0]["counts"])
        return (
            f"{counts}\n{self.seconds:.1f} s: {stages}\n"
            f"peak GiB: all processes {self.total_bytes / GIB:.2f}, "
            f"driver {self.driver_bytes / GIB:.2f}, largest other {self.worker_bytes / GIB:.2f}"
        )


def measure(*arguments: object, folder: Path | None = None) -> Cost:
    """Run `uod-ray ARGUMENTS`, on Linux, and in `folder` if that is given."""
    words, start = [str(argument) for argument in arguments], time.time()
    total, marks, reads = 0, Counter[int](), Counter[int]()
    with subprocess.Popen([*COMMAND, *words], cwd=folder) as job:
        while job.poll() is None:
            total = max(total, _sample(job.pid, marks, reads))
            with suppress(subprocess.TimeoutExpired):
                job.wait(_SAMPLE_SECONDS)
    if job.returncode:
        sys.exit(job.returncode)
    seconds, out = time.time() - start, Path(words[words.index("--out") + 1])
    runs = [
        file for file in [*out.glob("run.json"), *out.glob("*/*/run.json")] if file.stat().st_mtime > start
    ]
    return Cost(
        seconds,
        total,
        marks.pop(job.pid),
        max(marks.values(), default=0),
        reads.total(),
        [json.loads(file.read_text()) for file in runs],
    )


def list_file(images: Sequence[Path], file: Path) -> Path:
    """Write a text file of paths, for IMAGES."""
    file.write_text("\n".join(str(image.resolve()) for image in images))
    return file


def _sample(driver: int, marks: Counter[int], reads: Counter[int]) -> int:
    total = 0
    with suppress(psutil.Error):
        for pid in [driver, *(child.pid for child in psutil.Process(driver).children(recursive=True))]:
            with suppress(OSError, IndexError, psutil.Error):
                marks[pid] = kilobytes(pid, "status", "VmHWM:") * 1024
                reads[pid] = psutil.Process(pid).io_counters().read_chars
                total += kilobytes(pid, "smaps_rollup", "Pss:") * 1024
    return total


def kilobytes(pid: int, file: str, label: str) -> int:
    return int(Path(f"/proc/{pid}/{file}").read_text().split(label)[1].split()[0])


if __name__ == "__main__":
    cost, g = measure(*sys.argv[1:]), unit_g()
    print(cost)
    per_pair = cost.stage_seconds("relaxation") / cost.count("pairs") / g
    print(f"G = {1000 * g:.1f} ms; relaxation {per_pair:.3f} G a pair")
