"""The units G and B that speeds are stated in, and a timer."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `work`, after one call that compiles and warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def unit_g(threads: int = 1) -> float:
    """Seconds for one float32 product of two 1400 x 1984 matrices: the least the paper spends on a pair."""
    a, b = np.random.default_rng(0).standard_normal((2, 1400, 1984), dtype=np.float32)
    with threadpool_limits(threads):
        return seconds(lambda: a @ b.T, repeats=9)


def unit_b() -> float:
    """Processor seconds for one float32 pass of transformers' DINOv2-small over 448 x 336, on one core."""
    import torch
    from transformers import AutoModel

    torch.set_num_threads(1)
    model, pixels, times = AutoModel.from_pretrained("facebook/dinov2-small"), torch.rand(1, 3, 336, 448), []
    with torch.inference_mode():
        for _ in range(6):
            start = time.thread_time()
            model(pixel_values=pixels)
            times.append(time.thread_time() - start)
    return float(np.median(times[1:]))
