"""Whole commands, each in a network of its own that has only loopback."""

import os
import subprocess
import sys

import pytest

from tests.pipeline.small import BRIEF, write_labels
from tests.running import COMMAND, ROOT, program
from uod_ray import load_run

SWITCHES = ("ORT_", "RAY_", "HF_HUB_OFFLINE", "HF_HUB_DISABLE_TELEMETRY", "DO_NOT_TRACK")
"""A user has set none of these."""


def unrouted_packets(*command):
    """What the kernel has counted of attempts to reach another host, in IPv4 and IPv6."""
    if subprocess.run([program("unshare"), "--net", program("ip"), "link"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("a network of its own needs root on Linux")
    script = 'ip link set lo up && "$@" >&2 && cat /proc/net/snmp /proc/net/snmp6'
    environment = {name: value for name, value in os.environ.items() if not name.startswith(SWITCHES)}
    done = subprocess.run(
        ["unshare", "--net", "sh", "-c", script, "sh", *map(str, command)],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    lines = [line.split() for line in done.stdout.splitlines()]
    ip = dict(zip(*(line for line in lines if line[0] == "Ip:"), strict=True))
    udp = dict(zip(*(line for line in lines if line[0] == "Udp:"), strict=True))
    others = {line[0]: line[1] for line in lines}
    # A name server or a proxy on loopback has a route, but nothing listens at its port here.
    return int(ip["OutNoRoutes"]) + int(others["Ip6OutNoRoutes"]) + int(udp["NoPorts"])


def test_a_stray_packet_is_counted():
    """It goes to a closed port on loopback."""
    send = "import socket; socket.socket(type=socket.SOCK_DGRAM).sendto(b'', ('127.0.0.1', 9))"
    assert unrouted_packets(sys.executable, "-c", send) == 1


@pytest.mark.heavy
def test_learn_and_detect_reach_for_no_host_and_a_small_detect_starts_no_ray(drawings, tmp_path):
    images, truth = drawings
    examples = write_labels(tmp_path / "examples.csv", dict(list(truth.items())[:3]))
    names = sorted(truth)[:5]
    (listed := tmp_path / "images.txt").write_text("".join(f"{images / name}\n" for name in names))
    settings = [
        f"--set={key}={value}"
        for key, value in (BRIEF | {"dino.side": 112, "objects.refine": "auto", "cluster.workers": 1}).items()
    ]
    assert (
        unrouted_packets(
            *COMMAND, "learn", listed, "--out", tmp_path / "learnt", "--examples", examples, *settings
        )
        == 0
    )
    arguments = "--out", tmp_path / "found", "--model", tmp_path / "learnt", "--set=objects.max_per_image=3"
    assert unrouted_packets(*COMMAND, "detect", listed, *arguments) == 0

    learnt, found = load_run(tmp_path / "learnt"), load_run(tmp_path / "found")
    assert learnt.manifest["job"]["ray_job_id"] and found.manifest["job"]["ray_job_id"] is None
    for run in (learnt, found):
        assert [run.manifest["backbone"][name] for name in ("device", "runtime", "dtype")] == [
            "cpu",
            "onnxruntime",
            "int8",
        ]
    in_actors, in_driver = (
        [row for row in run.all_objects.to_pylist() if row["rank"] == 0 and row["image"] not in run.examples]
        for run in (learnt, found)
    )
    assert in_actors == in_driver and len(in_driver) == 2
