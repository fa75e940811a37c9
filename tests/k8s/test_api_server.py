"""What a real API server says of the manifests, and of the pods that KubeRay would make from them."""

import copy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.k8s.apiserver import api_server
from tests.k8s.manifests import COMPONENTS, K8S, ROOT, combine, container, groups, pod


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


DRIVER = """
import pathlib, sys
from uod_ray.cli import kuberay, main
kuberay.SERVICE_ACCOUNT = pathlib.Path(sys.argv[1])
main(sys.argv[2:])
"""


def test_a_wrong_setting_ends_the_retries_of_its_own_job_among_two(server, tmp_path):
    def kubectl(*arguments, objects=()):
        answer = server.kubectl("--namespace=restricted", *arguments, objects=objects)
        assert answer.returncode == 0, answer.stderr
        return answer.stdout

    cats, dogs = (combine(tmp_path, COMPONENTS, nameSuffix=suffix) for suffix in ("-cats", "-dogs"))
    kubectl("create", "--filename=-", objects=[*cats.values(), *dogs.values()])

    # What the kubelet gives the driver's pod.
    driver = groups(cats["RayJob"])["driver"]
    assert pod(driver)["automountServiceAccountToken"]
    (tmp_path / "namespace").write_text("restricted")
    (tmp_path / "ca.crt").write_bytes(server.certificate.read_bytes())
    environment = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": "6443"}
    for variable in container(driver)["env"]:
        if "valueFrom" in variable:
            label = variable["valueFrom"]["fieldRef"]["fieldPath"].split("'")[1]
            environment[variable["name"]] = driver["template"]["metadata"]["labels"][label]

    def refuse(account):
        (tmp_path / "token").write_text(kubectl("create", "token", account))
        variables = [f"{name}={value}" for name, value in environment.items()]
        wrong = ["discover", tmp_path, "--out", tmp_path / "run", "--set", "optimize.mu=5"]
        command = [*server.beside, "env", *variables, sys.executable, "-c", DRIVER, tmp_path, *wrong]
        ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert ended.returncode == 2 and "optimize.mu" in ended.stderr
        limits = kubectl("get", "rayjobs", "--output=jsonpath={.items[*].spec.backoffLimit}")
        return limits.split(), "apply k8s/service-account.yaml" in ended.stderr

    assert refuse("default") == (["3", "3"], True)
    assert refuse(pod(driver)["serviceAccountName"]) == (["0", "3"], False)
