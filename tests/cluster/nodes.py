"""A real Ray cluster of several nodes on loopback, with token authentication, in a process of its own."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import Request, urlopen

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.running import ROOT, descendants
from uod_ray.execution.embedded import loopback_environment, private_folder


class Nodes:
    def __init__(self, keeper, environment, head):
        self.keeper, self.environment = keeper, environment
        self.address, self.dashboard, self._metrics_port = self._ask(head)

    def add(self, **environment):
        """Start a node with one CPU, and return its id."""
        return self._ask({"add": environment})

    def kill(self, node):
        self._ask({"kill": node})

    def metrics(self):
        """Ours at the head's endpoint, by their name, run and step."""
        token = {"Authorization": f"Bearer {self.environment['RAY_AUTH_TOKEN']}"}
        with urlopen(Request(f"http://127.0.0.1:{self._metrics_port}/metrics", headers=token)) as page:
            lines = [line.decode() for line in page if line.startswith(b"ray_uod_")]
        return {
            (sample.name, sample.labels["run"], sample.labels.get("step")): sample.value
            for family in text_string_to_metric_families("".join(lines))
            for sample in family.samples
        }

    def job_command(self, *arguments):
        return [
            Path(sys.executable).with_name("ray"),
            "job",
            arguments[0],
            "--address",
            self.dashboard,
            *map(str, arguments[1:]),
        ]

    def job(self, *arguments, **environment):
        return subprocess.run(
            self.job_command(*arguments),
            env=self.environment | environment,
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )

    def _ask(self, request):
        print(json.dumps(request), file=self.keeper.stdin, flush=True)
        for line in self.keeper.stdout:
            if line.startswith("answer "):
                return json.loads(line.removeprefix("answer "))
        raise RuntimeError("the cluster's process died")


@contextmanager
def cluster(cpus, python=sys.executable, **environment):
    """A head with `cpus` CPUs and the resource `large`. It runs `python`, away from the checkout."""
    with private_folder() as home:
        environment = {**os.environ, **loopback_environment(home), "RAY_AUTH_MODE": "token", **environment}
        environment.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))  # with the models' weights
        environment["HF_HUB_OFFLINE"] = "1"
        environment["RAY_TMPDIR"] = str(home)  # where its jobs look for its address, among other Rays
        environment["PATH"] = f"{Path(python).parent}{os.pathsep}{environment['PATH']}"
        command = [python, "-I", Path(__file__).with_name("keeper.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=environment, cwd=home, text=True, **pipes) as keeper:
            try:
                yield Nodes(keeper, environment, {"cpus": cpus})
            finally:
                for process in [*descendants(keeper.pid), keeper]:
                    with suppress(psutil.Error):
                        process.kill()
