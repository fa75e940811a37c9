"""The demo from an empty kernel cache, against a released version's: time, and the longest silence.

python -m benchmarks.first_run --release DIR
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def first_run(source: Path) -> float:
    """Run the demo of the checkout `source`, print its costs, and return its seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = {
            **os.environ,
            "PYTHONPATH": str(source.resolve()),
            "NUMBA_CACHE_DIR": f"{scratch}/numba",
        }
        command = [sys.executable, "-m", "uod_ray", "demo", "--out", "run"]
        moments = [time.monotonic()]
        with subprocess.Popen(
            command, cwd=scratch, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as job:
            for line in job.stdout or ():
                moments.append(time.monotonic())
                print(f"{moments[-1] - moments[0]:6.1f}  {line}", end="", flush=True)
        moments.append(time.monotonic())
    if job.returncode:
        sys.exit(job.returncode)
    seconds, silence = moments[-1] - moments[0], max(b - a for a, b in itertools.pairwise(moments))
    print(f"{source}: {seconds:.1f} s, silent for at most {silence:.1f} s")
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of the version to compare with")
    release = parser.parse_args().release
    theirs = first_run(release) if release else None
    ours = first_run(Path(__file__).parents[1])
    if theirs:
        print(f"ratio {ours / theirs:.2f}")
