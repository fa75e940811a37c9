import re
import signal
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import psutil
import pyarrow.parquet as pq
import pytest

from tests.cluster.nodes import cluster
from tests.running import (
    AFTER_REGIONS,
    ROOT,
    assert_same_tables,
    copy_of,
    descendants,
    is_alive,
    max_flow_processes,
    started,
    uod_ray,
    wait_until,
    written,
)
from tests.s3 import SECRET
from uod_ray import Config, discover
from uod_ray.demo import draw_collection

DISCOVER = ("--", sys.executable, ROOT / "jobs" / "discover.py")
QUICK = ("--set", "optimize.relaxation=none", "--set", "optimize.runs=5")


@pytest.fixture(scope="module")
def nodes(s3_server):
    with cluster(cpus=1, **s3_server) as nodes:
        nodes.spare = [nodes.add(), nodes.add()]
        yield nodes


@pytest.fixture(scope="module")
def many(private_ray, tmp_path_factory):
    """A collection whose matching lasts long enough to be disturbed, and its embedded run."""
    folder = tmp_path_factory.mktemp("many")
    draw_collection(folder, 50)
    config = Config(optimize={"relaxation": "none", "runs": 5})
    return folder, discover(folder, tmp_path_factory.mktemp("many-run"), config)


@pytest.fixture
def disturbed(nodes, many, tmp_path):
    """Matching on the cluster, caught in the middle. It must end as if nothing had happened.

    `act` gets the job, and an actor of a spare node that is frozen in its shard, so that the job cannot end.
    """
    out = copy_of(many[1], tmp_path, without=AFTER_REGIONS)
    arguments = ("discover", many[0], "--out", out, "--address", nodes.address, *QUICK)

    def disturb(act):
        with started(*arguments, env=nodes.environment) as job:
            frozen = wait_until(lambda: busy_spare_actor(nodes), job)
            frozen.suspend()
            finished = wait_until(lambda: written(out), job)
            act(job, frozen)
            _, log = job.communicate(timeout=300)
        if job.returncode == -signal.SIGKILL:
            assert len(written(out)) < len(written(many[1].location.path))
            job = uod_ray(*arguments, env=nodes.environment)
            log = job.stderr
        assert job.returncode == 0, log
        assert_same_tables(out, many[1])
        assert finished.items() <= written(out).items()
        assert pairs_in(out) == 50 * 49 // 2
        return log

    return disturb


def pairs_in(run):
    return sum(pq.read_metadata(shard).num_rows for shard in written(run))


def actors(nodes):
    return descendants(nodes.keeper.pid, "ray::SimilarityActor")


def node_of(actor):
    (option,) = [word for word in actor.parent().cmdline() if word.startswith("--node_id=")]
    return option.partition("=")[2]


def busy_spare_actor(nodes):
    busy = descendants(nodes.keeper.pid, "ray::SimilarityActor.similarity")
    return next((actor for actor in busy if node_of(actor) in nodes.spare), None)


def test_each_of_three_nodes_writes_shards_and_one_kept_for_gpus_does_not(nodes, many, tmp_path):
    out = copy_of(many[1], tmp_path, without=AFTER_REGIONS)
    reserved = nodes.add(RAY_OVERRIDE_LABELS='{"uod-ray/gpu-only": "true"}')
    job = nodes.job("submit", *DISCOVER, many[0], "--out", out, *QUICK)
    nodes.kill(reserved)
    assert job.returncode == 0 and reserved[:12] not in job.stdout, job.stdout
    assert len(set(re.findall(r"similarity: node (.*) wrote [1-9]", job.stdout))) == 3
    assert_same_tables(tmp_path, many[1])


def test_images_and_run_may_lie_on_s3(nodes, drawings, undisturbed, bucket):
    for name in drawings[1]:
        (bucket / "in" / name).write((drawings[0] / name).read_bytes())
    job = nodes.job("submit", *DISCOVER, bucket / "in", "--out", bucket / "out")
    assert job.returncode == 0, job.stdout
    assert_same_tables(bucket / "out", undisturbed)
    assert SECRET not in job.stdout
    assert not any(SECRET.encode() in (bucket / "out" / name).read() for name in ("run.json", "report.html"))


def test_a_stopped_job_resumes(nodes, many, tmp_path):
    out = copy_of(many[1], tmp_path, without=AFTER_REGIONS)
    arguments = (*DISCOVER, many[0], "--out", out, *QUICK)
    assert nodes.job("submit", "--no-wait", "--submission-id", "stopped", *arguments).returncode == 0
    wait_until(lambda: written(out))
    frozen = actors(nodes)  # so that the job cannot finish while `ray job stop` starts up
    for actor in frozen:
        actor.suspend()
    nodes.job("stop", "stopped")
    for actor in frozen:
        with suppress(psutil.Error):
            actor.kill()
    finished = written(out)
    assert not (out / "run.json").exists()
    job = nodes.job("submit", *arguments)
    assert job.returncode == 0, job.stdout
    assert_same_tables(out, many[1])
    assert finished.items() <= written(out).items()


def test_ray_job_stop_ends_a_cut_that_hangs(nodes, drawings, undisturbed, tmp_path):
    out = copy_of(undisturbed, tmp_path, without=["relaxation", "run.json"])
    submit = ("submit", "--no-wait", "--submission-id", "hanging")
    assert nodes.job(*submit, *DISCOVER, drawings[0], "--out", out).returncode == 0
    (child,) = wait_until(lambda: max_flow_processes(nodes.keeper.pid))
    child.suspend()
    driver = child.parent()
    wait_until(lambda: driver.cpu_percent(0.5) == 0)  # it waits for the cut
    nodes.job("stop", "hanging")
    wait_until(lambda: not any(map(is_alive, (driver, child))), seconds=30)
    assert not (out / "run.json").exists()


def test_a_killed_actor_costs_only_its_shard(disturbed):
    assert "lost a worker" in disturbed(lambda job, actor: actor.kill())


def test_a_killed_driver_restarts_at_once(disturbed):
    def kill_driver(job, actor):
        job.kill()
        actor.kill()

    assert "whether the last job" not in disturbed(kill_driver)


def test_a_killed_node_costs_only_its_shard(nodes, disturbed):
    def kill_node(job, actor):
        nodes.spare.remove(node := node_of(actor))
        nodes.kill(node)
        with suppress(psutil.Error):
            actor.kill()  # frozen, it would outlive its node

    assert "lost a worker" in disturbed(kill_node)


def test_scores_spread_over_three_nodes_outlive_one_of_them(nodes, drawings, undisturbed, tmp_path):
    budget = undisturbed.manifest["counts"]["scores"] * 8 / 2**30 / 2.5
    config = Config(optimize={"scores_gib": budget, "runs": 5})
    expected = discover(drawings[0], copy_of(undisturbed, tmp_path / "expected"), config)
    out = copy_of(undisturbed, tmp_path / "run", without=AFTER_REGIONS)
    while len(nodes.spare) < 2:
        nodes.spare.append(nodes.add())
    settings = (f"optimize.scores_gib={budget}", "optimize.runs=5", "cluster.checkpoint_seconds=0")
    options = [word for setting in settings for word in ("--set", setting)]
    with started(
        "discover", drawings[0], "--out", out, "--address", nodes.address, *options, env=nodes.environment
    ) as job:
        wait_until(lambda: list(out.glob("relaxation/*/checkpoint-*/driver/contents.parquet")), job)
        job.send_signal(signal.SIGSTOP)  # so that it cannot finish first
        nodes.kill(nodes.spare.pop())
        job.send_signal(signal.SIGCONT)
        _, log = job.communicate(timeout=300)
    assert job.returncode == 0, log
    assert re.search("3 actors on 3 nodes.*lost an actor.*on 2 nodes.*resuming from", log, re.DOTALL), log
    assert_same_tables(out, expected)


def test_blocks_outlive_a_node_and_then_their_driver(nodes, drawings, undisturbed, tmp_path):
    settings = {"optimize.block_images": 5, "optimize.runs": 2}
    expected = discover(drawings[0], copy_of(undisturbed, tmp_path / "expected"), Config(**settings))
    assert (expected.manifest["blocks"], len(expected.objects)) == (4, 18)
    assert expected.manifest["relaxation"]["cuts"] >= 4
    out = copy_of(expected, tmp_path / "run", without=["blocks", "run.json"])
    while len(nodes.spare) < 2:
        nodes.spare.append(nodes.add())
    options = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    command = "discover", drawings[0], "--out", out, "--address", nodes.address, *options
    with started(*command, env=nodes.environment) as job:
        wait_until(lambda: len(descendants(nodes.keeper.pid, "ray::BlockActor")) > 1, job)
        job.send_signal(signal.SIGSTOP)  # so that it cannot finish first
        nodes.kill(nodes.spare.pop())
        job.send_signal(signal.SIGCONT)
        wait_until(lambda: list(out.glob("blocks/*/*.parquet")), job)
    job = uod_ray(*command, env=nodes.environment)
    assert job.returncode == 0, job.stderr
    assert_same_tables(out, expected)


def test_a_node_that_joins_later_takes_over_from_frozen_workers(nodes, disturbed):
    frozen = []

    def freeze_and_add(job, _):
        frozen.extend(actors(nodes))
        for actor in frozen:
            actor.suspend()
        nodes.spare.append(nodes.add())

    try:
        log = disturbed(freeze_and_add)
    finally:
        for actor in frozen:
            with suppress(psutil.Error):
                actor.kill()
    assert f"({nodes.spare[-1][:12]}) wrote" in log


def test_a_node_that_cannot_see_the_run_is_named_before_any_work(nodes, drawings, bucket):
    with ThreadingHTTPServer(("127.0.0.1", 0), NothingHere) as elsewhere:
        Thread(target=elsewhere.serve_forever, daemon=True).start()
        blind = nodes.add(AWS_ENDPOINT_URL=f"http://127.0.0.1:{elsewhere.server_port}")
        try:
            job = uod_ray(
                "discover", drawings[0], "--out", bucket, "--address", nodes.address, env=nodes.environment
            )
        finally:
            nodes.kill(blind)
            elsewhere.shutdown()
    assert job.returncode == 1
    assert f"({blind[:12]}) cannot see the run directory {bucket}" in job.stderr
    assert "Traceback" not in job.stderr
    assert "regions" not in bucket.children()


class NothingHere(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_error(404)

    def log_message(self, *_):
        pass
