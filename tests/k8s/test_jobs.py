"""Would the job's command parse, find its files and fit its pods?"""

import json
import shlex
from pathlib import PurePosixPath

import pytest
import typer
import yaml
from ray.autoscaler._private.kuberay.autoscaling_config import _get_ray_resources_from_group_spec
from ray.scripts.scripts import start as ray_start

from tests.k8s.manifests import (
    GIB,
    K8S,
    OVERLAYS,
    ROOT,
    container,
    groups,
    memory_limit,
    mounted,
    pods,
    quantity,
)
from uod_ray.cli.commands import app
from uod_ray.cli.options import make_config
from uod_ray.errors import InputError
from uod_ray.optimize.greedy import ensemble_bytes
from uod_ray.pipeline import memory

WORKDIR = "/opt/uod-ray"
IMAGES = 5000
"""The collection for which the guide says that the pods are large enough. VOC_all has 3,550."""


def in_project(path):
    """The file of ours that the image holds at `path`."""
    file = ROOT / PurePosixPath(path).relative_to(WORKDIR)
    assert file.is_file()
    return file


def arguments_of(entrypoint):
    python, script, *arguments = shlex.split(entrypoint)
    assert python == "python"
    name = in_project(script).stem
    return typer.main.get_command(app).commands[name].make_context(name, arguments).params


def config_of(entrypoint):
    given = arguments_of(entrypoint)
    file = given["config"] and in_project(given["config"])
    preset = "deep" if "model" in given else given["preset"]
    return make_config(preset, file, given["settings"], given.get("seed"))


def offered(group):
    """The Ray resources that the autoscaler expects of one pod."""
    return _get_ray_resources_from_group_spec(group, is_head="groupName" not in group)


def object_store(group):
    return int(group["rayStartParams"]["object-store-memory"])


def test_the_command_parses_and_its_settings_fit_the_pods(job):
    config = config_of(job["spec"]["entrypoint"])
    driver = groups(job)["driver"]
    workers = [group for group in groups(job).values() if offered(group)["CPU"]]

    limited = config.cluster.model_copy(update={"driver_gib": memory_limit(driver) / GIB})
    memory.check(config.model_copy(update={"cluster": limited}), IMAGES)

    demand = memory.demand_of(config, IMAGES)
    shared = ensemble_bytes(IMAGES * demand.neighbors * demand.entries, IMAGES * demand.boxes, tasks=0)
    assert workers and all(object_store(group) >= shared for group in [driver, *workers])
    for group in workers:
        assert offered(group)["memory"] >= offered(group)["CPU"] * config.cluster.worker_gib * GIB


@pytest.mark.parametrize(
    ("mistake", "named"),
    [("--sed 1", "--sed"), ("--set optimize.mu=5", "optimize.mu"), ("--seed x", "integer")],
)
def test_a_mistake_in_the_command_is_found(jobs, mistake, named):
    with pytest.raises((InputError, typer.TyperException), match=named):
        config_of(f"{jobs['base']['spec']['entrypoint']} {mistake}")


@pytest.mark.parametrize("name", ["guide", *OVERLAYS])
def test_every_ray_pod_reaches_the_images_and_the_run(jobs, name):
    given = arguments_of(jobs[name]["spec"]["entrypoint"])
    claim, _ = yaml.safe_load_all((K8S / "volume.yaml").read_text())
    assert claim["spec"]["accessModes"] == ["ReadWriteMany"]
    for place in (str(given.get("root") or given["images"]), given.get("model", given["out"]), given["out"]):
        for group in groups(jobs[name]).values():
            if place.startswith("s3://"):
                assert container(group)["envFrom"]
            else:
                volume = mounted(group)[str(PurePosixPath(place).parent)]
                assert volume["persistentVolumeClaim"] == {"claimName": claim["metadata"]["name"]}


def test_ray_accepts_the_start_parameters_as_the_shell_hands_them_over(job):
    for group in groups(job).values():
        line = " ".join(f"--{name}={value}" for name, value in group["rayStartParams"].items())
        given = ray_start.make_context("start", shlex.split(line)).params
        custom = {name: n for name, n in offered(group).items() if name not in ("CPU", "GPU", "memory")}
        assert json.loads(given["resources"]) == custom
        assert given["num_cpus"] <= quantity(container(group)["resources"]["requests"]["cpu"])


def test_the_driver_has_a_pod_to_itself(job):
    wanted = json.loads(job["spec"]["entrypointResources"]).items()
    (driver,) = (group for group in groups(job).values() if wanted <= offered(group).items())
    assert offered(driver)["CPU"] == offered(groups(job)["head"])["CPU"] == 0
    assert driver["minReplicas"] == driver["maxReplicas"] == 1


def test_each_pod_holds_what_it_offers_to_ray(job):
    for group in groups(job).values():
        shared_memory = mounted(group)["/dev/shm"]["emptyDir"]
        assert shared_memory["medium"] == "Memory"
        assert quantity(shared_memory["sizeLimit"]) > object_store(group)
        assert quantity(container(group)["resources"]["requests"]["memory"]) == memory_limit(group)
        actors = offered(group)["memory"] if offered(group)["CPU"] else 0
        assert memory_limit(group) >= actors + object_store(group) + GIB


def test_each_pod_asks_for_its_scratch_space(job):
    for spec in pods(job):
        resources = spec["containers"][0]["resources"]
        assert resources["requests"]["ephemeral-storage"] == resources["limits"]["ephemeral-storage"]
    for group in groups(job).values():
        assert mounted(group)["/tmp"]["emptyDir"] == {}
        # Ray spills a full object store to it.
        assert quantity(container(group)["resources"]["limits"]["ephemeral-storage"]) > object_store(group)


def test_neither_the_wait_for_pods_nor_the_job_is_endless(job):
    assert 0 < job["spec"]["preRunningDeadlineSeconds"] < job["spec"]["activeDeadlineSeconds"]


def test_voc_all_mixed_relaxes_all_scores_on_24_gib(jobs):
    job = jobs["voc-all-mixed"]
    given, config = arguments_of(job["spec"]["entrypoint"]), config_of(job["spec"]["entrypoint"])
    assert (given["name"], given["setting"], config.preset) == ("voc-all", "mixed", "paper")
    assert memory.demand_of(config, 3550).terms == 3550 * 100 * 1000
    assert memory_limit(groups(job)["driver"]) == 24 * GIB


def test_the_job_asks_for_as_many_workers_as_the_cpu_pods_can_hold(job):
    workers = groups(job)["workers"]
    assert (
        config_of(job["spec"]["entrypoint"]).cluster.workers
        == workers["maxReplicas"] * offered(workers)["CPU"]
    )


def test_a_job_that_needs_the_model_has_the_deep_image_and_a_gpu_from_the_start(job):
    deep = config_of(job["spec"]["entrypoint"]).preset == "deep"
    assert container(groups(job)["driver"])["image"].endswith(":deep") == deep
    assert any(offered(group).get("GPU") and group["minReplicas"] for group in groups(job).values()) == deep
