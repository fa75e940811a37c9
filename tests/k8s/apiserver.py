"""A real kube-apiserver with KubeRay's definitions, on the loopback of a network namespace of its own."""

import json
import os
import secrets
import subprocess
import time
from contextlib import contextmanager

from tests.k8s.manifests import tool
from tests.running import program

_START = """
ip link set lo up
{etcd} --data-dir etcd --listen-peer-urls http://127.0.0.1:2380 \
  --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379 &
exec {server} --etcd-servers http://127.0.0.1:2379 --cert-dir certificates --token-auth-file tokens \
  --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
  --service-account-issuer test --service-account-key-file key --service-account-signing-key-file key \
  --authorization-mode RBAC --service-cluster-ip-range 192.0.2.0/24
"""


class ApiServer:
    def __init__(self, process, folder, token):
        self._process, self._folder = process, folder
        user = ["--user", "--preserve-credentials"] if os.getuid() else []
        self.beside = ["nsenter", f"--target={process.pid}", "--net", *user]
        """Put before a command, it lets that reach the server."""
        self.certificate = folder / "certificates" / "apiserver.crt"
        self._kubectl = [
            *(*self.beside, tool("kubectl")),
            *("--server=https://127.0.0.1:6443", f"--token={token}", "--insecure-skip-tls-verify"),
            *(f"--kubeconfig={os.devnull}", f"--cache-dir={folder / 'cache'}"),
        ]

    def kubectl(self, *arguments, objects=()):
        text = "\n".join(map(json.dumps, objects))
        return subprocess.run([*self._kubectl, *arguments], input=text, capture_output=True, text=True)

    def wait_for(self, *arguments):
        deadline = time.monotonic() + 240
        while (answer := self.kubectl(*arguments)).returncode:
            assert self._process.poll() is None, (self._folder / "log").read_text()[-2000:]
            assert time.monotonic() < deadline, answer.stderr
            time.sleep(1)

    def complaints(self, objects, level="restricted"):
        """The errors and warnings for objects that are applied under a level of Pod Security."""
        options = ("--dry-run=server", "--validate=strict", "--warnings-as-errors", f"--namespace={level}")
        answer = self.kubectl("apply", *options, "--filename=-", objects=objects)
        assert answer.returncode or len(answer.stdout.splitlines()) == len(objects)
        return answer.stderr


@contextmanager
def api_server(folder, definitions):
    token, start = secrets.token_hex(), _START.format(etcd=tool("etcd"), server=tool("kube-apiserver"))
    (folder / "tokens").write_text(f"{token},test,test,system:masters\n")
    subprocess.run([program("openssl"), "genrsa", "-out", folder / "key", "2048"], check=True)
    user = ["--map-root-user"] if os.getuid() else []
    command = [program("unshare"), *user, "--net", "--pid", "--fork", "--kill-child", "sh", "-ec", start]
    with (folder / "log").open("w") as log, subprocess.Popen(command, cwd=folder, stderr=log) as process:
        try:
            while not (folder / "certificates").exists() and process.poll() is None:
                time.sleep(0.1)  # until then, kubectl might not land in the new namespace
            server = ApiServer(process, folder, token)
            server.wait_for("get", "--raw=/readyz")
            server.wait_for("apply", "--server-side", *(f"--filename={file}" for file in definitions))
            for level in ("restricted", "baseline"):
                labels = [f"pod-security.kubernetes.io/{mode}={level}" for mode in ("enforce", "warn")]
                server.wait_for("create", "namespace", level)
                server.wait_for("label", "namespace", level, *labels)
                server.wait_for("create", "serviceaccount", "default", f"--namespace={level}")
            server.wait_for("get", "rayjobs,rayclusters,podmonitors")
            yield server
        finally:
            process.kill()
