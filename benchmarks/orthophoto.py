"""`detect` on a drawn, tiled TIFF with 5,000 objects in 400 megapixels, and on a tenth of that.

python -m benchmarks.orthophoto OUT

The model is taught on four pictures of 1,000 x 1,000 pixels. The status is 1 if a limit is missed.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw

from benchmarks.command import GIB, Cost, measure
from uod_ray import evaluate
from uod_ray.arrays import Indices, Pixels

_TILE, _OBJECTS_PER_PIXEL, _SPACING = 512, 5000 / 400e6, 200


def scatter(side: int, seed: int) -> Indices:
    """Boxes of 80 to 130 pixels, each in a cell of its own."""
    rng, cells, count = np.random.default_rng(seed), side // _SPACING, round(side**2 * _OBJECTS_PER_PIXEL)
    sides = rng.integers(80, 130, (count, 2))
    corners = _SPACING * np.column_stack(np.divmod(rng.choice(cells**2, count, replace=False), cells))
    starts = corners + rng.integers(0, _SPACING - sides)
    return np.hstack([starts, starts + sides])


def tiles(side: int, boxes: Indices) -> Iterator[Pixels]:
    """Tanks on mottled ground, in reading order."""
    for y, x in np.ndindex(*[-(-side // _TILE)] * 2):
        noise = np.random.default_rng([side, y, x]).integers(0, 40, (32, 32, 3), np.uint8)
        tile = Image.fromarray(noise + np.array([70, 100, 50], np.uint8)).resize((_TILE, _TILE))
        moved = boxes - _TILE * np.array([x, y, x, y])
        for box in moved[(moved[:, :2] < _TILE).all(axis=1) & (moved[:, 2:] > 0).all(axis=1)]:
            ImageDraw.Draw(tile).ellipse(box.tolist(), (205, 205, 215), (90, 90, 110), 8)
        yield np.asarray(tile)


def draw(folder: Path, sides: list[int]) -> Path:
    """Write an image for each side, and return the file of their labels."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = ["image,label,x0,y0,x1,y1"]
    for number, side in enumerate(sides):
        file, boxes = folder / f"{number}.tif", scatter(side, side + number)
        shape, tile = (side, side, 3), (_TILE, _TILE)
        tifffile.imwrite(file, tiles(side, boxes), shape=shape, dtype=np.uint8, tile=tile, compression="jpeg")
        rows += [f"{file.name},tank,{','.join(map(str, box))}" for box in boxes]
    (labels := folder / "labels.csv").write_text("\n".join(rows))
    return labels


def search(out: Path, side: int) -> tuple[Cost, float]:
    labels, run = draw(out / str(side), [side]), out / f"run-{side}"
    cost = measure("detect", labels.parent, "--model", out / "model", "--out", run)
    figures = evaluate(run, labels)
    print(f"{side**2 / 1e6:.0f} megapixels: {cost}")
    print(", ".join(f"{name} {figures[name]:.1f}" for name in ("objects", "recall", "precision")))
    return cost, figures["recall"]


def main(out: Path) -> bool:
    labels = draw(out / "examples", [1000] * 4)
    measure("learn", labels.parent, "--examples", labels, "--out", out / "model")
    (small, _), (large, recall) = search(out, 6325), search(out, 20_000)
    print(f"time grows {large.seconds / small.seconds:.1f} times")
    return recall >= 90 and large.worker_bytes < 3 * GIB and large.seconds <= 12 * small.seconds


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1])))
