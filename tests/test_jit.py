import os
import subprocess
import sys
import time

from uod_ray.jit import claim

PROGRAM = """
import os, time
from numba.core import event
from uod_ray.jit import kernel

class Slow(event.Listener):
    def on_start(self, _):
        time.sleep(1)
    def on_end(self, _):
        pass

@kernel()
def double(x):
    return 2 * x

event.register("numba:compile", Slow())
print("ready", flush=True)
input()
print(double(21), sum(double.stats.cache_misses.values()))
"""


def test_of_processes_that_miss_a_kernel_together_one_compiles_it(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    jobs = [
        subprocess.Popen([sys.executable, tmp_path / "program.py"], env=environment, **options) for _ in "ab"
    ]
    assert [job.stdout.readline() for job in jobs] == ["ready\n"] * 2
    for job in jobs:
        print(file=job.stdin, flush=True)
    assert sorted(job.communicate(timeout=120)[0] for job in jobs) == ["42 0\n", "42 1\n"]


def test_a_claim_that_is_never_released_is_given_up(tmp_path):
    with claim(tmp_path / "lock"):
        start = time.monotonic()
        assert claim(tmp_path / "lock", 0.2) is None
        assert time.monotonic() - start >= 0.2
    claim(tmp_path / "lock").close()
