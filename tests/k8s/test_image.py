"""What can be told of the image without building it."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.k8s.manifests import K8S, ROOT, pods

DOCKERFILE = (K8S / "Dockerfile").read_text()
COPIED = [source for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.M) for source in line.split()[:-1]]


def test_exactly_what_is_copied_is_sent_to_the_builder():
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    assert rules[0] == "*"
    assert sorted(rule[1:] for rule in rules if rule.startswith("!")) == sorted(COPIED)
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["readme"] in COPIED


@pytest.mark.parametrize("script", sorted(script.stem for script in (ROOT / "jobs").glob("*.py")))
def test_an_entry_point_starts_from_the_copied_files(tmp_path, script):
    for name in COPIED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    command = [sys.executable, tmp_path / "jobs" / f"{script}.py", "--help"]
    usage = subprocess.check_output(command, env={"PYTHONPATH": str(tmp_path)}, text=True)
    assert usage.startswith(f"Usage: uod-ray {script}")


def test_all_pods_run_one_image_as_its_own_user(job):
    assert len({box["image"] for spec in pods(job) for box in spec["containers"]}) == 1
    users = {"{runAsUser}:{runAsGroup}".format(**spec["securityContext"]) for spec in pods(job)}
    assert users == set(re.findall(r"^USER (.*)", DOCKERFILE, re.M))


def locked(variant):
    """Each line is a name and one version, with no index or address."""
    lines = (K8S / "locks" / f"{variant}.txt").read_text().splitlines()
    return dict(re.fullmatch(r"([\w.-]+)==([\w.]+)", line).groups() for line in lines if line[0] != "#")


@pytest.mark.parametrize("variant", ["base", "deep"])
def test_the_lock_file_satisfies_the_project(variant):
    project, versions = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"], locked(variant)
    for wanted in map(
        Requirement, project["dependencies"] + project["optional-dependencies"].get(variant, [])
    ):
        if not wanted.marker or wanted.marker.evaluate(
            {"sys_platform": "linux", "platform_machine": "x86_64"}
        ):
            found = versions.get(canonicalize_name(wanted.name))
            assert found and found in wanted.specifier, f"{wanted} is not locked: run k8s/lock"
    assert locked("base").items() <= versions.items()


def test_the_job_names_the_ray_that_the_image_has(job):
    assert job["spec"]["rayClusterSpec"]["rayVersion"] == locked("base")["ray"]
