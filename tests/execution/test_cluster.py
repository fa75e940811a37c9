"""Clusters that cannot be joined."""

import pytest

from tests.running import uod_ray


@pytest.mark.parametrize("address", ["ray://127.0.0.1:0", "http://127.0.0.1:0"])
def test_an_address_for_clients_is_refused_in_one_line(drawings, tmp_path, address):
    job = uod_ray("discover", drawings[0], "--out", tmp_path, "--address", address)
    assert job.returncode == 2 and "Traceback" not in job.stderr
    assert f"at {address}: the driver must run on a node, so use `ray job submit`" in job.stderr
    (log,) = (tmp_path / "logs").iterdir()
    assert log.read_text().endswith(job.stderr.splitlines()[-1] + "\n")
