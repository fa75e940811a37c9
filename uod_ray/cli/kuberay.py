"""Keep KubeRay from repeating a command that was refused.

A RayJob is tried again on a new cluster whatever its exit status, until its `backoffLimit` is used up. So the
driver sets that to 0. The component `k8s/components/fail-fast` names the RayJob, and grants the right.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from uod_ray.progress import say

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_BAD_INPUT = 2
_TIMEOUT_SECONDS = 20


@contextmanager
def no_retry_after_bad_input() -> Iterator[None]:
    """On exit status 2, have the RayJob that `UOD_RAY_RAYJOB` names fail for good."""
    try:
        yield
    except SystemExit as stop:
        if stop.code == _BAD_INPUT and (job := os.environ.get("UOD_RAY_RAYJOB")):
            try:
                _end_retries(job)
            except OSError as error:
                say(f"cannot keep KubeRay from trying {job} again ({error}): apply k8s/service-account.yaml")
        raise


def _end_retries(job: str) -> None:
    import ssl
    import urllib.request

    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
    server = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    namespace = (SERVICE_ACCOUNT / "namespace").read_text().strip()
    token = (SERVICE_ACCOUNT / "token").read_text().strip()
    request = urllib.request.Request(
        f"https://{server}/apis/ray.io/v1/namespaces/{namespace}/rayjobs/{job}",
        data=json.dumps({"spec": {"backoffLimit": 0}}).encode(),
        headers={"Authorization": f"Bearer {token}", "Content-Type": "application/merge-patch+json"},
        method="PATCH",
    )
    trusted = ssl.create_default_context(cafile=SERVICE_ACCOUNT / "ca.crt")
    direct = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trusted)
    )
    direct.open(request, timeout=_TIMEOUT_SECONDS).close()
