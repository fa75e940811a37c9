"""How much memory this process may plan with."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    """The machine's memory, or its container's limit if that is less."""
    limits = [Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).exists()]
    return min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdigit())])


def driver_bytes(driver_gib: float) -> float:
    """What the setting `cluster.driver_gib` allows: with 0, all that the machine has."""
    return driver_gib * 2**30 or machine_bytes()
