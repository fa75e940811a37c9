"""A whole job of the `deep` preset on 500 images, against one bare forward pass over them.

python -m benchmarks.deep VOC2007
"""

import multiprocessing
import random
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.command import list_file, measure
from uod_ray import Config
from uod_ray.execution.embedded import usable_cpus
from uod_ray.formats.images.decode import read_image
from uod_ray.methods.weights import find_weights

IMAGES = 500


def forward_seconds(images: Sequence[Path]) -> float:
    """The model as transformers runs it, in our number type, on one core. Nothing else is timed."""
    import torch

    from uod_ray.regions.deep.networks import as_input

    settings, total = Config("deep").dino, 0.0
    model = find_weights("dino.model", settings.model).load()
    patch = model.config.patch_size
    for image in images:
        pixels = read_image(image.read_bytes(), 500).pixels
        height, width = (
            patch * round(s * settings.side / patch / max(pixels.shape)) for s in pixels.shape[:2]
        )
        batch = as_input([pixels], (height, width), model)
        with torch.inference_mode():
            start = time.perf_counter()
            model(pixel_values=batch)
            total += time.perf_counter() - start
    return total


def main(root: Path, scratch: Path) -> None:
    images, cores = (
        random.Random(0).sample(sorted((root / "JPEGImages").glob("*.jpg")), IMAGES),
        usable_cpus(),
    )
    for name, count in (("compile", 4), ("run", IMAGES)):
        listed = list_file(images[:count], scratch / f"{name}.txt")
        cost = measure("discover", listed, "--out", scratch / name, "--preset", "deep")
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        bare = sum(pool.map(forward_seconds, [images[core::cores] for core in range(cores)])) / cores
    stored = sum(file.stat().st_size for file in (scratch / "run" / "regions").rglob("*.parquet"))
    print(f"{cost}\n{stored / IMAGES / 2**20:.2f} MiB stored for each image")
    print(f"forward pass alone on {cores} cores {bare:.1f} s; ratio {cost.seconds / bare:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
