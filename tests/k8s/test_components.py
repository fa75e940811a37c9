"""Do the components reach every pod, in whatever order, and keep two jobs apart?"""

import pytest

from tests.k8s.manifests import COMPONENTS, combine, container, groups, mounted, pod
from uod_ray.cli.kuberay import no_retry_after_bad_input


@pytest.fixture(scope="module", params=["GPUs first", "GPUs last"])
def objects(request, tmp_path_factory):
    others = [name for name in COMPONENTS if name != "gpu"]
    order = ["gpu", *others] if request.param == "GPUs first" else [*reversed(others), "gpu"]
    return combine(tmp_path_factory.mktemp("job"), order, nameSuffix="-owls")


def test_every_ray_pod_gets_every_storage(objects):
    assert groups(objects["RayJob"]).keys() == {"head", "driver", "workers", "gpu"}
    for group in groups(objects["RayJob"]).values():
        secrets = sorted(source["secretRef"]["name"] for source in container(group)["envFrom"])
        variables = {item["name"]: item.get("value") for item in container(group)["env"]}
        assert secrets == ["uod-ray-azure", "uod-ray-s3"]
        assert mounted(group)["/data"]["persistentVolumeClaim"] == {"claimName": "uod-ray-data"}
        folder, _, _ = variables["GOOGLE_APPLICATION_CREDENTIALS"].rpartition("/")
        assert mounted(group)[folder]["secret"] == {"secretName": "uod-ray-gcs"}
        assert pod(group)["serviceAccountName"] == "uod-ray"


def test_the_monitor_selects_the_pods_of_its_own_job(objects):
    selected = objects["PodMonitor"]["spec"]["selector"]["matchLabels"]
    assert (
        selected == {"uod-ray/job": objects["RayJob"]["metadata"]["name"]} == {"uod-ray/job": "uod-ray-owls"}
    )
    for group in groups(objects["RayJob"]).values():
        assert group["template"]["metadata"]["labels"] == selected
        assert {"name": "RAY_AUTH_SKIP_METRICS", "value": "1"} in container(group)["env"]


def test_no_worker_gets_a_token_for_the_api_server(objects):
    for name in ("workers", "gpu"):
        assert pod(groups(objects["RayJob"])[name])["automountServiceAccountToken"] is False


@pytest.mark.parametrize("status", [0, 1])
def test_other_exit_statuses_leave_the_retries_alone(monkeypatch, capfd, status):
    monkeypatch.setenv("UOD_RAY_RAYJOB", "uod-ray")
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)  # so that asking for a patch would raise
    with pytest.raises(SystemExit) as stop, no_retry_after_bad_input():
        raise SystemExit(status)
    assert (stop.value.code, capfd.readouterr().err) == (status, "")
