"""Kill the job at 20 seeded moments across all stages, resume it, and compare the tables.

python -m benchmarks.kills
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.command import COMMAND
from uod_ray import load_run
from uod_ray.demo import draw_collection

KILLS = 20
SETTINGS = ["--set", "neighbors.count=6", "--set", "cluster.checkpoint_seconds=0"]
WRITING = {"writing the tables": 0.1}
"""What follows the last stage, and about how many seconds it takes."""


def kill_after(command: list[str], stages_done: int, seconds: float) -> int:
    """Kill the job `seconds` after it has finished that many stages. Returns how many it did finish."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as job:
        assert job.stderr
        log = job.stderr.readline()  # the memory estimate, just before the first stage
        while log.count(": done in") < stages_done and job.poll() is None:
            log += job.stderr.readline()
        time.sleep(seconds)
        job.kill()
        return (log + job.stderr.read()).count(": done in")


def main(scratch: Path) -> bool:
    def command(out: str) -> list[str]:
        return [*COMMAND, "discover", str(scratch / "images"), "--out", str(scratch / out), *SETTINGS]

    draw_collection(scratch / "images", 12)
    for out in ("compile", "undisturbed"):
        subprocess.run(command(out), check=True, capture_output=True)
    expected = load_run(scratch / "undisturbed")
    lengths = {stage: facts["seconds"] for stage, facts in expected.manifest["stages"].items()} | WRITING
    stages, rng = list(lengths), random.Random(0)
    hits, all_same = dict.fromkeys(stages, 0), True
    for trial in range(KILLS):
        aim = min(stages, key=hits.__getitem__)
        stage = stages[kill_after(command(str(trial)), stages.index(aim), rng.random() * lengths[aim])]
        if stage != aim:  # some stages last milliseconds: aim earlier next time
            lengths[aim] /= 2
        subprocess.run(command(str(trial)), check=True, capture_output=True)
        resumed = load_run(scratch / str(trial))
        same = all(getattr(resumed, t).equals(getattr(expected, t)) for t in ("objects", "edges", "skipped"))
        print(f"{trial + 1:2}: killed in {stage}, {'same' if same else 'DIFFERENT'} tables", flush=True)
        hits[stage] += 1
        all_same &= same
    print(f"kills by stage: {hits}; all the same: {all_same}")
    return all_same and all(hits.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(0 if main(Path(temporary)) else 1)
