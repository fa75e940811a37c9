"""What a real API server says of the manifests, and of the pods that KubeRay would make from them."""

import copy
from pathlib import Path

import pytest
import yaml

from tests.k8s.apiserver import api_server
from tests.k8s.manifests import COMPONENTS, K8S, combine, container, groups, pod


@pytest.fixture(scope="module")
def server(test_data, tmp_path_factory):
    definitions = [
        *sorted((test_data / "kuberay").glob("*.yaml")),
        Path(__file__).with_name("podmonitors.yaml"),
    ]
    with api_server(tmp_path_factory.mktemp("api"), definitions) as server:
        server.wait_for("apply", "--namespace=restricted", f"--filename={K8S / 'service-account.yaml'}")
        yield server


def with_its_pods(job):
    """The RayJob, its RayCluster and a pod of each kind. The head's gains the autoscaler's container."""
    job = copy.deepcopy(job)
    cluster = job["spec"]["rayClusterSpec"]
    templates = {name: copy.deepcopy(group["template"]) for name, group in groups(job).items()}
    templates["submitter"] = job["spec"]["submitterPodTemplate"]
    options = {key: cluster["autoscalerOptions"][key] for key in ("env", "securityContext", "resources")}
    image = container(cluster["headGroupSpec"])["image"]
    templates["head"]["spec"]["containers"].append({"name": "autoscaler", "image": image, **options})
    pods = [
        {"apiVersion": "v1", "kind": "Pod", **each, "metadata": {"name": name, **each.get("metadata", {})}}
        for name, each in templates.items()
    ]
    return [job, {**job, "kind": "RayCluster", "spec": cluster}, *pods]


def test_the_job_and_its_pods_are_accepted_under_the_restricted_level(server, job):
    assert server.complaints(with_its_pods(job)) == ""


@pytest.mark.parametrize("components", [*([name] for name in COMPONENTS), COMPONENTS], ids="+".join)
def test_a_component_is_accepted_alone_and_with_all_the_others(server, tmp_path, components):
    objects = combine(tmp_path, components)
    assert server.complaints([*with_its_pods(objects.pop("RayJob")), *objects.values()]) == ""


@pytest.mark.parametrize(
    ("file", "level"),
    [
        ("volume.yaml", "restricted"),
        ("service-account.yaml", "restricted"),
        ("volume-owner.yaml", "baseline"),
    ],
)
def test_the_files_that_jobs_share_are_accepted(server, file, level):
    assert server.complaints(list(yaml.safe_load_all((K8S / file).read_text())), level) == ""


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda job: job["spec"].update(entrypointMemory=1), "entrypointMemory"),
        (lambda job: job["spec"]["rayClusterSpec"]["authOptions"].update(mode="tokens"), "tokens"),
        (lambda job: pod(groups(job)["workers"])["volumes"].clear(), "volumeMounts[0].name: Not found"),
        (lambda job: pod(groups(job)["driver"])["securityContext"].update(runAsUser=0), "restricted:latest"),
    ],
)
def test_a_mistake_is_refused(server, jobs, spoil, named):
    job = copy.deepcopy(jobs["base"])
    spoil(job)
    assert named in server.complaints(with_its_pods(job))
