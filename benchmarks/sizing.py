"""The sizing table of docs/sizing.md, from the costs per image and pair that are stated there.

python -m benchmarks.sizing

It measures the one rate that no other benchmark gives: that of the search for neighbours.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from uod_ray import Config
from uod_ray.matching.neighbors import nearest
from uod_ray.pipeline.memory import GIB, bytes_in_portions, demand_of
from uod_ray.stages.discovery.similarity import BAND_BYTES
from uod_ray.store.portions import PORTION

SIZES = (100_000, 1_000_000, 10_000_000, 100_000_000)


class Size(NamedTuple):
    core_seconds: float
    read_bytes: float
    """Beside the images themselves."""
    stored_bytes: float
    driver_bytes: float


_THUMBNAIL_BYTES, _FEATURE_BYTES = 20e3, 0.75e6
"""Of a photograph with sides as 4 to 3."""


def paper(images: int, seconds_a_product: float) -> Size:
    """One problem. Each band of images reads the later shards that hold any of its partners, at random."""
    pairs, region_bytes, loaded_bytes, shard_images = 82, 1.2e6, 1400 * 4 * 256, 29
    band, shards = BAND_BYTES / loaded_bytes, images / shard_images / 2
    touched = shards * -math.expm1(-band * pairs / shards)
    return Size(
        images * (0.52 + pairs * 0.036) + images**2 * 512 * seconds_a_product,
        (images / band * touched * shard_images + images) * region_bytes,
        images * (region_bytes + pairs * 5e3),
        demand_of(Config(), images).bytes,
    )


def deep(images: int) -> Size:
    """In blocks, of which only the sample keeps its features."""
    config = Config("deep")
    stored = images * (74e3 + _THUMBNAIL_BYTES) + config.sample_images * _FEATURE_BYTES
    return Size(images * 0.38, images * 160e3, stored, bytes_in_portions(config, images))


def detect(images: int) -> Size:
    """Without the segmenter."""
    stored = images * (7e3 + _THUMBNAIL_BYTES)
    return Size(images * 0.19, images * 33e3, stored, bytes_in_portions(Config("deep"), PORTION))


def learn(images: int) -> Size:
    """Without the training, which takes a few minutes whatever the size."""
    return detect(images)._replace(driver_bytes=bytes_in_portions(Config("deep"), images))


def product_seconds() -> float:
    """Core-seconds for each multiplication in the search for 30 neighbours."""
    points = np.random.default_rng(0).random((50_000, 512), np.float32)
    with threadpool_limits(1):
        nearest(points[:100], range(9), 30)
        start = time.process_time()
        nearest(points, range(2048), 30)
    return (time.process_time() - start) / (2048 * points.size)


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,f}".rstrip("0").rstrip(".")


def main() -> None:
    rate = product_seconds()
    print(f"neighbours: {1e-9 / rate:.0f} billion multiplications in a core-second")
    jobs = {"paper": lambda images: paper(images, rate), "deep": deep, "learn": learn, "detect": detect}
    for name, job in jobs.items():
        for images in SIZES:
            figures = np.divide(job(images), (3600, 1e12, 1e9, GIB))
            print(f"| `{name}` | {images:,} | {' | '.join(map(rounded, figures))} |")


if __name__ == "__main__":
    main()
