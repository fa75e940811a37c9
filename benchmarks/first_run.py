"""The demo from an empty kernel cache: its time, and its longest silence.

python -m benchmarks.first_run
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        environment = {**os.environ, "NUMBA_CACHE_DIR": f"{scratch}/numba"}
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
    print(f"{seconds:.1f} s, silent for at most {silence:.1f} s")


if __name__ == "__main__":
    main()
