"""The time that one pair of photographs takes on one core, from descriptors to its best stand-out scores.

python -m benchmarks.pair VOC2007 BOXES [--images N]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.unit import seconds, unit_g
from uod_ray.arrays import Boxes, Floats, Size
from uod_ray.boxes import border_filter
from uod_ray.labels.proposals import read_proposals
from uod_ray.matching.pair import HoughMatcher, Regions, arrange, index_regions
from uod_ray.regions.classic.hog import describe_boxes
from uod_ray.regions.whitening import Moments, Whitening

BOXES = 1400
COMPONENTS = 256
ENTRIES = 1000


def described_images(folder: Path, table: Path) -> Iterator[tuple[Boxes, Size, Floats]]:
    """Of each image that has enough boxes, a seeded choice of them with their HOG descriptors."""
    rng = np.random.default_rng(0)
    proposals = read_proposals(table, sorted(path.name for path in folder.iterdir()))
    for name in sorted(proposals):
        with Image.open(folder / name) as image:
            pixels, size = np.asarray(image.convert("RGB")), (image.height, image.width)
        boxes = proposals[name].astype(np.int32)
        boxes = boxes[border_filter(boxes, size)]
        if len(boxes) >= BOXES:
            boxes = rng.choice(boxes, BOXES, replace=False)
            boxes = boxes[arrange(boxes)]
            yield boxes, size, describe_boxes(pixels, boxes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("boxes", type=Path, help="a table of proposals, as for --boxes")
    parser.add_argument("--images", type=int, default=10, metavar="N", help="time all pairs of N images")
    arguments = parser.parse_args()
    images = list(islice(described_images(arguments.root / "JPEGImages", arguments.boxes), arguments.images))
    if len(images) < 2:
        parser.error(f"need two images with at least {BOXES} boxes")

    whitening = Whitening.fit(Moments.of(np.vstack([hog for _, _, hog in images])), COMPONENTS)
    loads = [
        partial(Regions, boxes, size, whitening.apply(hog).astype(np.float16), index_regions(boxes))
        for boxes, size, hog in images
    ]
    pairs = list(combinations([load() for load in loads], 2))
    matcher = HoughMatcher(ENTRIES)
    # Whole sweeps are timed, so that no pair finds the caches warmed by its own last run.
    times = {
        "match a pair": seconds(lambda: [matcher.match(a, b) for a, b in pairs]) / len(pairs),
        "load an image": seconds(lambda: [load().count for load in loads]) / len(loads),
        "index an image": seconds(lambda: [index_regions(boxes) for boxes, _, _ in images]) / len(images),
    }
    unit = unit_g()
    print(f"G = {1000 * unit:.0f} ms; mean of {len(pairs)} pairs, {BOXES} boxes, {COMPONENTS} components")
    for name, time in times.items():
        print(f"{name:<15} {1000 * time:6.2f} ms {time / unit:6.3f} G")


if __name__ == "__main__":
    main()
