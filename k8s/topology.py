"""Run the RayJob in the image, with each pod on a host of its own, and disturb it.

make topology

The pods start as KubeRay starts them, from the manifests. Two jobs must give the tables of the demo:
one that loses a worker's link, and one whose driver's host is killed and that is then submitted again.
"""

import os
import secrets
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
import yaml

from k8s.hosts import Network, Pod, isolate

K8S = Path(__file__).parent
CUT_SECONDS = 40
WORKER_PODS = 2
PATIENCE_SECONDS = 900
_START = time.monotonic()
_SCRAPE = """
import time, urllib.request
while b"ray_uod_progress_done" not in urllib.request.urlopen("http://driver:8080/metrics").read():
    time.sleep(2)
"""


class Cluster:
    """One attempt of the RayJob: a head, the driver's pod and the workers, under a new token."""

    def __init__(self, network: Network, job: dict[str, Any]) -> None:
        self._network, self._job = network, job
        self._token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        head, (driver, workers) = (
            job["rayClusterSpec"][key] for key in ("headGroupSpec", "workerGroupSpecs")
        )
        self.head = self._start("head", head, "--head --no-monitor --dashboard-host=0.0.0.0")
        wait_until_started(self.head)
        self.driver = self._start("driver", driver, "--address=head:6379")
        self.workers = [
            self._start(f"worker-{n}", workers, "--address=head:6379") for n in range(WORKER_PODS)
        ]
        for pod in (self.driver, *self.workers):
            wait_until_started(pod)

    def submit(self, run: str) -> Pod:
        """The submitter. Two actors are enough for the demo's images, and land on different hosts."""
        entrypoint = f"{self._job['entrypoint'].replace('/data/run', f'/data/{run}')} --set cluster.workers=2"
        resources, address = shlex.quote(self._job["entrypointResources"]), "--address http://head:8265"
        script = (
            f"ray job submit {address} --no-wait --submission-id {run} --entrypoint-resources {resources} "
            f"-- {entrypoint} && ray job logs {address} --follow {run}"
        )
        return self._network.start("submitter", script, self._environment(self._job["submitterPodTemplate"]))

    def scrape(self) -> Pod:
        """Prometheus, which has no token. It ends once it has seen a job's progress."""
        return self._network.start("prometheus", shlex.join(["python", "-c", _SCRAPE]), {})

    def delete(self) -> None:
        for pod in (self.head, self.driver, *self.workers):
            pod.kill()

    def _start(self, name: str, group: dict[str, Any], role: str) -> Pod:
        limit = group["template"]["spec"]["containers"][0]["resources"]["limits"]["memory"]
        parameters = {"memory": int(limit.removesuffix("Gi")) * 2**30, "metrics-export-port": 8080}
        parameters |= group["rayStartParams"]
        flags = " ".join(f"--{key}={value}" for key, value in parameters.items())
        script = f"cp -r /data/numba /tmp && ray start --block {role} {flags}"
        return self._network.start(name, script, self._environment(group["template"]))

    def _environment(self, template: dict[str, Any]) -> dict[str, str]:
        return {
            item["name"]: item["value"] for item in template["spec"]["containers"][0]["env"]
        } | self._token


def lose_a_link(cluster: Cluster, volume: Path) -> None:
    submitter, run = cluster.submit("cut"), volume / "cut"
    wait_until(lambda: shards(run, "regions"), submitter)
    prometheus = cluster.scrape()
    cluster.workers[0].set_link(False)
    check(not (run / "run.json").exists(), "the job was still running when the link was cut", submitter)
    time.sleep(CUT_SECONDS)
    cluster.workers[0].set_link(True)
    tell(f"the link is back after {CUT_SECONDS} s")
    check_finished(submitter, run)
    check(prometheus.process.poll() == 0, "its progress was among the driver's metrics", prometheus)


def lose_the_driver(cluster: Cluster, new_cluster: Callable[[], Cluster], volume: Path) -> None:
    submitter, run = cluster.submit("killed"), volume / "killed"
    wait_until(lambda: shards(run, "similarity"), submitter)
    cluster.driver.kill()
    check(not (run / "run.json").exists(), "the job was still running when its host was killed", submitter)
    submitter.kill()
    cluster.delete()
    finished = shards(run, "regions") | shards(run, "similarity")

    submitter = new_cluster().submit("killed")
    check_finished(submitter, run)
    kept = finished.items() <= (shards(run, "regions") | shards(run, "similarity")).items()
    check(kept, f"the {len(finished)} finished shards were not written again", submitter)
    first, second = (log.read_text() for log in sorted((run / "logs").iterdir()))
    check("regions" in first and second.endswith("finished\n"), "both attempts left their logs", submitter)


def check_finished(submitter: Pod, run: Path) -> None:
    submitter.process.wait(PATIENCE_SECONDS)
    print(submitter.log())
    check(f"Job '{run.name}' succeeded" in submitter.log(), "the job succeeded", submitter)
    for table in ("objects", "edges", "skipped"):
        ours, demos = (pq.read_table(folder / f"{table}.parquet") for folder in (run, run.with_name("demo")))
        check(ours.equals(demos), f"its {len(ours)} {table} equal the demo's", submitter)


def shards(run: Path, stage: str) -> dict[Path, int]:
    """Without `latest`, which only names a fitted model, and which every job writes."""
    files = (run / stage).rglob("*.parquet")
    return {file: file.stat().st_mtime_ns for file in files if file.stem != "latest"}


def wait_until_started(pod: Pod) -> None:
    wait_until(lambda: "Ray runtime started" in pod.log(), pod)
    tell(f"{pod.name} has started")


def wait_until(condition: Callable[[], object], pod: Pod) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if pod.process.poll() is not None or time.monotonic() > deadline:
            sys.exit(f"{pod.log()}\nFAILED: {pod.name} ended or stalled")
        time.sleep(0.1)


def check(holds: bool, what: str, pod: Pod) -> None:
    if not holds:
        sys.exit(f"{pod.log()}\nFAILED: {what}")
    tell(what)


def tell(message: str) -> None:
    print(f"[{time.monotonic() - _START:4.0f} s] {message}", flush=True)


def monitored_job(folder: Path) -> dict[str, Any]:
    """The `spec` of the overlay `shared-volume`, with the component `pod-monitor`."""
    k8s = os.path.relpath(K8S.resolve(), folder.resolve())
    parts = {"resources": [f"{k8s}/overlays/shared-volume"], "components": [f"{k8s}/components/pod-monitor"]}
    (folder / "kustomization.yaml").write_text(yaml.safe_dump(parts))
    objects = yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", folder]))
    return next(dict(item["spec"]) for item in objects if item["kind"] == "RayJob")


def main(scratch: Path) -> None:
    image, volume = scratch / "image", scratch / "volume"
    image.mkdir()
    volume.mkdir()
    os.chown(volume, 1000, 1000)
    subprocess.run([K8S / "image", "unpack", image], check=True)
    variables = subprocess.check_output([K8S / "image", "run", "sh", "-c", "env"], text=True).splitlines()
    network = Network(scratch, image, dict(line.split("=", 1) for line in variables), volume)
    job = monitored_job(scratch)

    # All hosts share this machine's cores, so they start with the kernels that the demo compiled.
    script = (
        "uod-ray demo --out /data/demo && cp -r /data/demo/demo-images /data/images && cp -r /tmp/numba /data"
    )
    demo = network.start("laptop", script, {})
    check(demo.process.wait(PATIENCE_SECONDS) == 0, "the demo has run on one host", demo)
    cluster = Cluster(network, job)
    lose_a_link(cluster, volume)
    lose_the_driver(cluster, lambda: Cluster(network, job), volume)


if __name__ == "__main__":
    if os.getuid():
        sys.exit("the hosts are Linux namespaces, which need root")
    isolate()
    os.umask(0o022)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        main(Path(temporary))
