"""Building the manifests, and finding their parts. Nothing here talks to a cluster."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.running import program

ROOT = Path(__file__).parents[2]
K8S = ROOT / "k8s"
OVERLAYS = sorted(folder.name for folder in (K8S / "overlays").iterdir())
COMPONENTS = sorted(folder.name for folder in (K8S / "components").iterdir())
GIB = 2**30
_UNITS = {"": 1, "m": 1e-3, "Mi": 2**20, "Gi": GIB}


def tool(name):
    """One of Kubernetes' programs: where `make install` puts it, or on the PATH."""
    return shutil.which(name, path=Path(sys.prefix, "kubernetes", "bin")) or program(name)


def build_all(folder):
    """The objects of a kustomization, by kind."""
    built = subprocess.run(
        [tool("kubectl"), "kustomize", folder],
        capture_output=True,
        text=True,
        env={**os.environ, "KUBECONFIG": os.devnull},
    )
    assert built.returncode == 0, built.stderr
    objects = list(yaml.safe_load_all(built.stdout))
    by_kind = {item["kind"]: item for item in objects}
    assert len(by_kind) == len(objects)
    return by_kind


def build(folder):
    """The RayJob of a kustomization, which must make nothing else: no Service, Secret or claim."""
    (job,) = build_all(folder).values()
    assert (job["apiVersion"], job["kind"]) == ("ray.io/v1", "RayJob")
    return job


def combine(folder, components, **fields):
    """The objects of the base with some components, from a kustomization that is written into `folder`."""
    k8s = Path(os.path.relpath(K8S.resolve(), folder.resolve()))
    parts = [str(k8s / "components" / name) for name in components]
    content = {"resources": [str(k8s / "base")], "components": parts, **fields}
    (folder / "kustomization.yaml").write_text(yaml.safe_dump(content))
    return build_all(folder)


def groups(job):
    """The head and the worker groups, by name."""
    cluster = job["spec"]["rayClusterSpec"]
    workers = {group["groupName"]: group for group in cluster["workerGroupSpecs"]}
    return {"head": cluster["headGroupSpec"], **workers}


def pod(group):
    return group["template"]["spec"]


def container(group):
    return pod(group)["containers"][0]


def pods(job):
    return [job["spec"]["submitterPodTemplate"]["spec"], *map(pod, groups(job).values())]


def mounted(group):
    """A Ray container's volumes, by their mount points."""
    volumes = {volume["name"]: volume for volume in pod(group)["volumes"]}
    return {mount["mountPath"]: volumes[mount["name"]] for mount in container(group)["volumeMounts"]}


def quantity(text):
    number, unit = re.fullmatch(r"(\d+)(\D*)", text).groups()
    return int(number) * _UNITS[unit]


def memory_limit(group):
    return quantity(container(group)["resources"]["limits"]["memory"])
