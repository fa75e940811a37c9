import psutil
import pytest

from tests.running import wait_until
from uod_ray import Config
from uod_ray.pipeline import toy_runs, warmup


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder for the stamps. The kernels themselves stay cached."""
    monkeypatch.setattr(warmup, "cache_folder", lambda: tmp_path)
    return tmp_path


def helpers():
    return [child for child in psutil.Process().children() if toy_runs.__name__ in child.cmdline()]


@pytest.mark.parametrize("part", toy_runs.PARTS)
def test_a_toy_run_is_stamped(cache, part):
    toy_runs.run_unclaimed([stamp := cache / f"warmup-{part}-key.nbi"])
    assert stamp.exists()


def test_only_the_first_run_compiles_ahead_and_only_what_it_needs(cache, capsys):
    config = Config("deep", optimize={"relaxation": "none"})
    with warmup.compiling_ahead(config):
        wait_until(lambda: len(list(cache.glob("*.nbi"))) == 3)
    assert {stamp.name.split("-")[1] for stamp in cache.iterdir()} == {"merging", "neighbors", "ensemble"}
    assert "first run: compiling" in capsys.readouterr().err
    with warmup.compiling_ahead(config):
        assert not helpers()
    assert capsys.readouterr().err == ""


def test_a_job_that_fails_leaves_no_process(cache):
    with pytest.raises(KeyboardInterrupt), warmup.compiling_ahead(Config()):
        started = wait_until(helpers)
        raise KeyboardInterrupt
    assert not any(process.is_running() for process in started)
