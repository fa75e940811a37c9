import os
import time
from pathlib import Path

import pytest
import ray
from ray.exceptions import ObjectLostError

from uod_ray import Config, activity
from uod_ray.errors import InputError, RunError
from uod_ray.execution import placement, schedule
from uod_ray.execution.context import open_context
from uod_ray.execution.group import ActorGroup
from uod_ray.execution.pool import workers_that_fit
from uod_ray.store.location import Location


@pytest.fixture
def pool(private_ray, tmp_path):
    with (
        open_context(Config(cluster={"workers": 2}), Location.of(tmp_path / "run"), None) as context,
        context.pool("Actor") as pool,
    ):
        yield pool


def test_only_the_item_that_always_crashes_is_given_up(pool, tmp_path):
    def work(item):
        with Path(tmp_path, str(item)).open("a") as attempts:
            attempts.write("x")
        if item == 3 or (item == 5 and Path(tmp_path, "5").read_text() == "x"):
            os._exit(1)
        return item * item

    assert dict(pool.map("squares", work, range(8))) == {i: None if i == 3 else i * i for i in range(8)}
    assert [len((tmp_path / str(i)).read_text()) for i in range(8)] == [1, 1, 1, 3, 1, 2, 1, 1]
    assert activity.current().lost_workers == 4


def test_a_stuck_worker_holds_nothing_up(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "STRAGGLER_SECONDS", 0.5)

    def work(item):
        if item == 0 and not (tmp_path / "stuck").exists():
            (tmp_path / "stuck").touch()
            time.sleep(120)
            return "waited for"
        return item

    assert dict(pool.map("items", work, range(5))) == {i: i for i in range(5)}


def test_an_error_in_the_work_ends_the_step_as_itself(pool, tmp_path):
    def work(item):
        with Path(tmp_path, "attempts").open("a") as attempts:
            attempts.write("x")
        raise InputError("no good")

    with pytest.raises(InputError, match=r"^no good$"):
        list(pool.map("items", work, [1]))
    assert (tmp_path / "attempts").read_text() == "x"


def test_work_that_no_node_could_hold_is_made_smaller_and_bears_its_steps_name(private_ray, tmp_path, capsys):
    def reserved(_):
        context = ray.get_runtime_context()
        return context.get_task_name(), context.get_assigned_resources()["memory"]

    largest = pytest.approx(ray.cluster_resources()["memory"])
    with open_context(Config(cluster={"worker_gib": 4000}), Location.of(tmp_path), None) as context:
        with context.pool("Actor") as pool:
            assert list(pool.map("sharpness", reserved, [0])) == [(0, ("Actor.sharpness", largest))]
        activity.announce(stage="report")
        assert list(context.map_in_tasks(reserved, [0, 1])) == [("report", largest)] * 2
    assert "no node has 4000 GiB for a worker (cluster.worker_gib)" in capsys.readouterr().err


def test_actors_that_can_never_all_start_are_refused_with_what_to_change(private_ray, tmp_path, monkeypatch):
    monkeypatch.setattr(placement, "FIXED_SECONDS", 0)
    with (
        open_context(Config(), Location.of(tmp_path), None) as context,
        pytest.raises(
            RunError, match=r"in vain for nodes that hold 2 actors of 4096\.0 GiB.*similarity\.entries"
        ),
        ActorGroup(context.cluster, [dict, dict], 2**42, 0),
    ):
        pass
    assert activity.current().waiting is None


def test_a_result_that_is_lost_with_its_node_is_computed_again(private_ray, tmp_path, monkeypatch):
    get, losses = ray.get, ["task", "actor"]

    def losing(reference, **options):
        answer = get(reference, **options)
        if isinstance(answer, tuple) and losses and answer[0] == losses[-1]:
            losses.pop()
            raise ObjectLostError(reference.hex(), b"", "")
        return answer

    monkeypatch.setattr(ray, "get", losing)
    with open_context(Config(), Location.of(tmp_path), None) as context:
        with context.pool("Actor") as pool:
            assert list(pool.map("items", str, ["actor"])) == [("actor", "actor")]
        assert list(context.map_in_tasks(str, ["task"])) == ["task"]
    assert not losses


def test_a_laptop_gets_the_workers_that_fit():
    assert [workers_that_fit(8, gib) for gib in (1.5, 3, 40)] == [9, 4, 1]


def test_a_job_is_told_when_memory_limits_its_workers(private_ray, tmp_path, monkeypatch, capsys):
    with open_context(Config("deep", cluster={"workers": 8}), Location.of(tmp_path / "run"), None) as context:
        sizes = {"memory": 2.1 * 2**30, "object_store_memory": 0.9 * 2**30, "CPU": 8}
        context.cluster.connect()
        monkeypatch.setattr(context.cluster, "is_embedded", True)
        monkeypatch.setattr(context.cluster, "capacity", sizes.get)
        with context.pool("Actor") as pool:
            assert len({pid for _, pid in pool.map("items", lambda _: os.getpid(), range(20))}) == 1
    assert "3.0 GiB of free memory limit the workers to 1 of 8" in capsys.readouterr().err
