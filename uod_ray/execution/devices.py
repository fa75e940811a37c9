"""How a worker runs torch."""

from uod_ray.execution.cluster import shared_device


def use_torch() -> str:
    """Keep torch to this worker's one CPU, since rounding depends on the threads. Returns its device."""
    import torch

    torch.set_num_threads(1)
    return shared_device().kind
