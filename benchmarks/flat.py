"""Does the driver stay flat? Each mode runs one job on collections of several sizes.

python -m benchmarks.flat deep   SCRATCH --photos PHOTOS [--images 20000 100000]
python -m benchmarks.flat detect SCRATCH [--images 100000 1000000]

`deep` is the real one at dino.side=112, on Tiny ImageNet's photographs.
`detect` sees drawn pictures in Parquet files, with a tiny backbone of random weights.
A job whose figures lie in SCRATCH is not run again.
"""

import argparse
import io
import random
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from benchmarks import sets
from benchmarks.command import GIB, Cost, list_file, measure
from uod_ray import clean

_SIDE, _FILE_ROWS, _EXAMPLES = 56, 10_000, 20
_SAMPLE_SECONDS = 5


def deep(photos: list[Path], count: int, scratch: Path) -> sets.Figures:
    shutil.rmtree(run := scratch / f"deep-{count}", ignore_errors=True)
    listed = list_file(photos[:count], scratch / f"{count}.txt")
    with _watching(run) as sizes:
        cost = measure("discover", listed, "--out", run, "--preset", "deep", "--set", "dino.side=112")
    clean(run)
    thumbnails = sum(file.stat().st_size for file in run.glob("thumbnails/**/*.jpg"))
    return _figures(cost, count) | {
        "most kB an image": (max(sizes) + thumbnails) / count / 1000,
        "after clean": _stored(run) / count / 1000,
        "thumbnails": thumbnails / count / 1000,
    }


def detect(count: int, scratch: Path) -> sets.Figures:
    (folder := scratch / f"pictures-{count}").mkdir(exist_ok=True)
    for start in range(0, count, _FILE_ROWS):
        if not (file := folder / f"{start:09}.parquet").exists():
            rows = [{"bytes": _drawn(number)[0]} for number in range(start, min(start + _FILE_ROWS, count))]
            pq.write_table(pa.table({"image": rows}), file, row_group_size=1000)
    shutil.rmtree(run := scratch / f"detect-{count}", ignore_errors=True)
    cost = measure("detect", folder, "--model", _tiny_model(scratch), "--out", run)
    export = measure("export", run, "--format", "coco", "--out", scratch / "labels.json", "--overwrite")
    return _figures(cost, count) | {
        "boxes an image": cost.count("boxes") / count,
        "export, seconds": export.seconds,
        "export, GiB": export.driver_bytes / GIB,
    }


def _figures(cost: Cost, count: int) -> sets.Figures:
    print(cost, flush=True)
    return {
        "pictures": cost.count("images"),
        "seconds": cost.seconds,
        "core-seconds": cost.manifests[0]["job"]["core_seconds"],
        "driver, GiB": cost.driver_bytes / GIB,
        "kB read an image": cost.read_bytes / count / 1000,
    }


def _drawn(number: int) -> tuple[bytes, list[int]]:
    """A bright rectangle on a dark ground, with the number in its first pixel, and the rectangle's box."""
    rng = np.random.default_rng(number)
    pixels = np.full((_SIDE, _SIDE, 3), rng.integers(0, 80, 3), np.uint8)
    x0, y0, width, height = map(int, rng.integers((1, 1, 24, 24), (20, 20, 36, 36)))
    pixels[y0 : y0 + height, x0 : x0 + width], pixels[0, 0] = (
        rng.integers(160, 256, 3),
        list(number.to_bytes(3)),
    )
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG", compress_level=1)
    return file.getvalue(), [x0, y0, x0 + width, y0 + height]


def _tiny_model(scratch: Path) -> Path:
    if (run := scratch / "model").joinpath("run.json").exists():
        return run
    import torch
    from transformers import Dinov2Config, Dinov2Model

    torch.manual_seed(0)
    shape = {"hidden_size": 32, "num_hidden_layers": 3, "num_attention_heads": 2, "image_size": _SIDE}
    Dinov2Model(Dinov2Config(**shape)).save_pretrained(backbone := scratch / "backbone")
    (folder := scratch / "examples").mkdir(exist_ok=True)
    lines = ["image,x0,y0,x1,y1"]
    for number in range(_EXAMPLES):
        content, box = _drawn(number)
        (folder / f"{number}.png").write_bytes(content)
        lines.append(",".join(map(str, [f"{number}.png", *box])))
    (labels := scratch / "examples.csv").write_text("\n".join(lines))
    settings = f"dino.model={backbone}", f"dino.side={_SIDE}", "dino.zoom=1", "objects.refine=none"
    measure("learn", folder, "--examples", labels, "--out", run, *(f"--set={each}" for each in settings))
    return run


@contextmanager
def _watching(run: Path) -> Iterator[list[int]]:
    """The run's sizes beside its thumbnails, as they are sampled."""
    sizes, stop = [0], Event()

    def sample() -> None:
        while not stop.wait(_SAMPLE_SECONDS):
            with suppress(OSError):
                sizes.append(_stored(run))

    with ThreadPoolExecutor(1) as thread:
        thread.submit(sample)
        try:
            yield sizes
        finally:
            stop.set()
    sizes.append(_stored(run))


def _stored(run: Path) -> int:
    places = [place for place in run.iterdir() if place.name != "thumbnails"]
    return sum(
        file.stat().st_size for place in places for file in [place, *place.rglob("*")] if file.is_file()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=["deep", "detect"])
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--photos", type=Path)
    parser.add_argument("--images", type=int, nargs="+", help="the sizes to compare")
    given = parser.parse_args()
    (scratch := given.scratch.resolve()).mkdir(parents=True, exist_ok=True)
    if given.mode == "detect":
        job, counts = partial(detect, scratch=scratch), given.images or [100_000, 1_000_000]
    else:
        if not given.photos:
            parser.error("deep needs --photos")
        random.Random(0).shuffle(photos := sorted(given.photos.rglob("*.JPEG")))
        job, counts = partial(deep, photos, scratch=scratch), given.images or [20_000, 100_000]
    for count in counts:
        figures = sets.remembered(scratch / f"{given.mode}-{count}.json", partial(job, count))
        print(f"{count:,} images", *(f"{name} {value:,.3f}" for name, value in figures.items()), sep="; ")


if __name__ == "__main__":
    main()
