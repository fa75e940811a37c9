import importlib.util
import os
import subprocess
import sys

import numba
import pytest
from filelock import FileLock

from uod_ray import jit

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


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Where this process keeps the kernels that a test defines."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    jit.cache_folder.cache_clear()
    yield tmp_path / "cache" / f"uod-ray-kernels-{os.getuid()}"
    jit.cache_folder.cache_clear()


def scaling(folder, monkeypatch, factor, expression="FACTOR * x"):
    """The kernel of a new copy of one module, which has imported FACTOR."""
    folder.mkdir()
    file = folder / "scaling.py"
    file.write_text(f"from uod_ray.jit import kernel\n@kernel()\ndef scale(x):\n    return {expression}\n")
    spec = importlib.util.spec_from_file_location("scaling", file)
    module = importlib.util.module_from_spec(spec)
    module.FACTOR = factor
    monkeypatch.setitem(sys.modules, "scaling", module)
    spec.loader.exec_module(module)
    return module.scale


def test_a_copy_elsewhere_compiles_nothing_unless_its_source_or_constants_differ(
    cache, tmp_path, monkeypatch
):
    outcomes = []
    for number, variant in enumerate([(2,), (2,), (3,), (2, "FACTOR + x")]):
        scale = scaling(tmp_path / str(number), monkeypatch, *variant)
        outcomes.append((scale(10), sum(scale.stats.cache_misses.values())))
    assert outcomes == [(20, 1), (20, 0), (30, 1), (12, 1)]
    assert cache.stat().st_mode & 0o777 == 0o700 and len(list(cache.rglob("*.nbc"))) == 3


def test_a_claim_that_is_never_released_is_given_up(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PATIENCE_SECONDS", 0.1)
    scale = scaling(tmp_path / "module", monkeypatch, 5)
    with FileLock(f"{scale.stats.cache_path}/scale.lock"):
        assert scale(2) == 10


@pytest.mark.parametrize("flaw", ["open to all", "a link", "another user's", "unwritable"])
def test_a_folder_that_is_not_safe_or_writable_is_passed_over(cache, tmp_path, flaw):
    if flaw == "unwritable":
        cache.parent.touch()
    else:
        cache.mkdir(mode=0o700, parents=True)
    if flaw == "open to all":
        cache.chmod(0o777)
    if flaw == "a link":
        cache.symlink_to(cache.rename(tmp_path / "elsewhere"))
    if flaw == "another user's":
        if os.getuid():
            pytest.skip("only root can give a folder away")
        os.chown(cache, 65534, 65534)
    assert not jit.cache_folder().is_relative_to(tmp_path)
