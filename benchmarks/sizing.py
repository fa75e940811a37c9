"""The sizing table of docs/sizing.md, from the costs per image and pair that are stated there.

python -m benchmarks.sizing

It measures the one rate that no other benchmark gives: that of the search for neighbours.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uod_ray import Config
from uod_ray.matching.neighbors import nearest
from uod_ray.pipeline.memory import GIB, demand_of
from uod_ray.stages.discovery.similarity import BAND_BYTES

SIZES = (1_000, 10_000, 100_000, 1_000_000, 10_000_000)


@dataclass(frozen=True)
class Costs:
    image_seconds: float
    image_bytes: float
    """Of all its shards and its thumbnail."""
    region_bytes: float
    """Of its row of descriptors."""
    loaded_bytes: float
    """Of that row, ready to be matched."""
    shard_images: int
    global_length: int
    pairs: float
    """Per image."""
    pair_seconds: float
    pair_bytes: float


PRESETS = {
    "paper": Costs(0.52, 1.2e6, 1.2e6, 1400 * 4 * 256, 29, 512, 82, 0.036, 5e3),
    "deep": Costs(1.3, 0.8e6, 80 * 2 * 384, 80 * 4 * 384, 1024, 384, 30, 0, 800),
}


def product_seconds() -> float:
    """Core-seconds for each multiplication in the search for 30 neighbours."""
    points = np.random.default_rng(0).random((50_000, 512), np.float32)
    with threadpool_limits(1):
        nearest(points[:100], range(9), 30)
        start = time.process_time()
        nearest(points, range(2048), 30)
    return (time.process_time() - start) / (2048 * points.size)


def reread_bytes(costs: Costs, images: int) -> float:
    """Each band of images reads the later shards that hold any of its partners, taken to lie at random."""
    band = min(images, BAND_BYTES / costs.loaded_bytes)
    shards = images / costs.shard_images / 2
    touched = shards * -math.expm1(-band * costs.pairs / shards)
    return (images / band * touched * costs.shard_images + images) * costs.region_bytes


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,f}".rstrip("0").rstrip(".")


def main() -> None:
    rate = product_seconds()
    print(f"neighbours: {1e-9 / rate:.0f} billion multiplications in a core-second")
    for preset, costs in PRESETS.items():
        for images in SIZES:
            figures = (
                images * (costs.image_seconds + costs.pairs * costs.pair_seconds) / 3600,
                images**2 * costs.global_length * rate / 3600,
                reread_bytes(costs, images) / 1e12,
                images * (costs.image_bytes + costs.pairs * costs.pair_bytes) / 1e9,
                demand_of(Config(preset), images).bytes / GIB,
            )
            print(f"| `{preset}` | {images:,} | {' | '.join(map(rounded, figures))} |")


if __name__ == "__main__":
    main()
