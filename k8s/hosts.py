"""Pods without Kubernetes: each is a command in the image, on a host of its own made of Linux namespaces."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

_SUBNET = "192.0.2"
_START = """
set -e
hostname {name}
mount -t overlay overlay -o lowerdir={image},upperdir={folder}/changes,workdir={folder}/work {folder}/root
cd {folder}/root
mount -t proc proc proc
mount --rbind /dev dev
mount --rbind /sys sys
mount -t tmpfs tmpfs dev/shm
mkdir data
mount --bind {volume} data
: > etc/resolv.conf
cat {hosts} > etc/hosts
exec chroot . setpriv --reuid 1000 --regid 1000 --clear-groups --no-new-privs --bounding-set -all {command}
"""


def isolate() -> None:
    """Start this program again in namespaces that have no route out, and whose processes end with it."""
    if os.getpid() != 1:
        namespaces = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        os.execvp("unshare", ["unshare", *namespaces, sys.executable, *sys.orig_argv[1:]])


@dataclass(frozen=True)
class Pod:
    name: str
    process: subprocess.Popen[bytes]
    folder: Path

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def set_link(self, up: bool) -> None:
        """Off the bridge its packets vanish in silence, as when a switch fails."""
        _ip(f"link set {self.folder.name} {'master bridge' if up else 'nomaster'}")

    def kill(self) -> None:
        """As a power cut: no process gets to say goodbye."""
        self.set_link(False)
        self.process.kill()
        self.process.wait()


class Network:
    """Hosts on one bridge. Each has its own address, name, processes and files, and `volume` at /data."""

    def __init__(self, scratch: Path, image: Path, environment: Mapping[str, str], volume: Path) -> None:
        self._scratch, self._image, self._environment, self._volume = scratch, image, environment, volume
        self._numbers = count(1)
        self._addresses = {"localhost": "127.0.0.1"}
        Path("/run/netns").mkdir(exist_ok=True)
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run/netns"], check=True)
        _ip("link add name bridge type bridge", "link set dev bridge up")

    def start(self, name: str, script: str, environment: Mapping[str, str]) -> Pod:
        """Run a bash script as user 1000 on a new host, which later hosts know by `name`."""
        number = next(self._numbers)
        host, address = f"host{number}", f"{_SUBNET}.{number}"
        _ip(
            f"netns add {host}",
            f"link add {host} type veth peer name eth0 netns {host}",
            f"link set {host} master bridge up",
            f"-netns {host} address add {address}/24 dev eth0",
            f"-netns {host} link set eth0 up",
            f"-netns {host} link set lo up",
        )
        folder = self._scratch / host
        for part in ("changes", "work", "root"):
            (folder / part).mkdir(parents=True)
        self._addresses[name] = address
        (folder / "hosts").write_text("".join(f"{ip} {known}\n" for known, ip in self._addresses.items()))
        variables = [f"{key}={value}" for key, value in {**self._environment, **environment}.items()]
        start = _START.format(
            name=name,
            image=self._image,
            folder=folder,
            volume=self._volume,
            hosts=folder / "hosts",
            command=shlex.join(
                ["env", "-i", "-C", self._environment["PWD"], *variables, "bash", "-c", script]
            ),
        )
        # The shell stays as the first process: the kernel forgets --kill-child when one changes its user.
        namespaces = ["unshare", "--mount", "--uts", "--ipc", "--pid", "--fork", "--kill-child"]
        with (folder / "log").open("wb") as log:
            command = ["ip", "netns", "exec", host, *namespaces, "sh", "-c", f"({start}); exit $?"]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        return Pod(name, process, folder)


def _ip(*commands: str) -> None:
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)
