"""Whole jobs with DINOv2, each against one bare forward pass over its images.

python -m benchmarks.deep IMAGES [--count 500] [--examples LABELS | --model RUN] [--masks] [--set KEY=VALUE]

It times `discover`, and with --masks what they add; or `learn`, with its features at hand; or `detect`.
"""

import argparse
import multiprocessing
import random
import shutil
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from benchmarks.command import Cost, list_file, measure
from uod_ray import Config
from uod_ray.execution.embedded import usable_cpus
from uod_ray.formats.images.decode import read_image
from uod_ray.models.weights import find_weights


def forward_seconds(images: Sequence[Path], zoom: float) -> float:
    """The model as transformers runs it, in float32, on one core. Nothing else is timed."""
    import torch

    from uod_ray.regions.deep.networks import as_input

    torch.set_num_threads(1)
    settings, total = Config("deep").dino, 0.0
    model = find_weights("dino.model", settings.model, "float32").load()
    patch, side = model.config.patch_size, settings.side * zoom
    for image in images:
        pixels = read_image(image.read_bytes(), 500).pixels
        height, width = (patch * round(s * side / patch / max(pixels.shape)) for s in pixels.shape[:2])
        batch = as_input([pixels], (height, width), model)
        with torch.inference_mode():
            start = time.perf_counter()
            model(pixel_values=batch)
            total += time.perf_counter() - start
    return total


def compare(cost: Cost, images: Sequence[Path], zoom: float) -> None:
    cores = usable_cpus()
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        parts = [images[core::cores] for core in range(cores)]
        bare = sum(pool.map(partial(forward_seconds, zoom=zoom), parts)) / cores
    print(f"{cost}\nforward pass alone at zoom {zoom:g}: {bare:.1f} s; ratio {cost.seconds / bare:.2f}")


def main(arguments: argparse.Namespace, scratch: Path) -> None:
    found = sorted(arguments.images.iterdir())
    images, out = random.Random(0).sample(found, min(arguments.count, len(found))), scratch / "run"
    changes = [f"--set={setting}" for setting in arguments.settings]
    common = list_file(images, scratch / "images.txt"), "--out", out, *changes
    if arguments.model:
        cost = measure("detect", *common, "--model", arguments.model)
        compare(cost, images, cost.manifests[0]["zoom"])
    elif arguments.examples:
        job = partial(measure, "learn", *common, "--examples", arguments.examples)
        job()
        for folder in out.iterdir():
            if folder.is_dir() and folder.name not in ("collection", "regions", "thumbnails"):
                shutil.rmtree(folder)
        cost = job()
        compare(cost, images, cost.manifests[0]["zoom"])
    else:
        masks = f"objects.masks={str(arguments.masks).lower()}"
        settings = "--preset", "deep", "--set", "objects.max_per_image=auto", "--set", masks
        cost = measure("discover", *common, *settings)
        stored = sum(file.stat().st_size for file in out.rglob("*.parquet"))
        print(f"{stored / len(images) / 2**20:.2f} MiB stored for each image")
        if arguments.masks:
            added = cost.stage_seconds("masks")
            print(f"{cost}\nmasks add {added / (cost.seconds - added):.1%}")
        else:
            compare(cost, images, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "images", type=Path, help="a folder of images. Run any job first, to compile the kernels"
    )
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--examples", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--masks", action="store_true")
    parser.add_argument("--set", action="append", default=[], dest="settings", metavar="KEY=VALUE")
    with tempfile.TemporaryDirectory() as temporary:
        main(parser.parse_args(), Path(temporary))
