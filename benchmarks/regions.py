"""The time that an image's proposals and descriptors take, and the proposals' recall on VOC_6x2.

python -m benchmarks.regions VOC2007 [--boxes FILE] [--every N]
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.unit import seconds, unit_g
from uod_ray.arrays import Boxes, Pixels
from uod_ray.boxes import border_filter, box_iou
from uod_ray.evaluation.truth import Truth
from uod_ray.experiments.splits import voc_collections
from uod_ray.labels.proposals import read_proposals
from uod_ray.regions.classic.gist import gist
from uod_ray.regions.classic.hog import describe_boxes
from uod_ray.regions.classic.prim import prim_boxes
from uod_ray.regions.whitening import Moments, Whitening

TIMED_IMAGES = 20
COMPONENTS = 256


def read(path: Path) -> Pixels:
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"))


def propose(pixels: Pixels, seed: int) -> Boxes:
    boxes = prim_boxes(pixels, np.random.default_rng(seed))
    return boxes[border_filter(boxes, (pixels.shape[0], pixels.shape[1]))]


def print_speed(paths: Sequence[Path]) -> None:
    """Print the mean time of each step on one core, over images spread through the set."""
    times = []
    for seed, path in enumerate(paths[:: max(len(paths) // TIMED_IMAGES, 1)][:TIMED_IMAGES]):
        pixels = read(path)
        boxes = propose(pixels, seed)
        descriptors = describe_boxes(pixels, boxes)
        if seed == 0:  # any statistics take the same time to apply
            whitening = Whitening.fit(Moments.of(descriptors), COMPONENTS)
        steps: dict[str, Callable[[], object]] = {
            "proposals": partial(propose, pixels, seed),
            "HOG": partial(describe_boxes, pixels, boxes),
            "whitening": partial(whitening.apply, descriptors),
            "GIST": partial(gist, pixels),
        }
        times.append([seconds(step, repeats=3) for step in steps.values()])
    means, unit = np.mean(times, axis=0), unit_g()
    print(f"G = {1000 * unit:.0f} ms; mean of {len(times)} images")
    for name, mean in [*zip(steps, means, strict=True), ("total", means.sum())]:
        print(f"{name:<10} {1000 * mean:5.0f} ms {mean / unit:5.2f} G")


def print_recall(title: str, proposals: Mapping[Path, Boxes], truth: Truth) -> None:
    """Print the share of images in which a box that passes the border filter finds an object of the class."""
    kept, best = [], []
    for path, boxes in proposals.items():
        with Image.open(path) as image:
            kept.append(boxes[border_filter(boxes, (image.height, image.width))])
        objects = np.array([label.box for label in truth.labels[path.name]], np.int32)
        best.append(box_iou(kept[-1], objects).max(initial=0))
    before, after = np.mean([len(b) for b in proposals.values()]), np.mean([len(b) for b in kept])
    recalls = ", ".join(f"{np.mean(np.array(best) >= iou):.1%} at IoU {iou}" for iou in (0.5, 0.7))
    print(f"{title:<10} {before:.0f} boxes, {after:.0f} after the filter; {recalls}; {len(best)} images")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("--boxes", type=Path, help="a table of other proposals to compare with")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use only every Nth image")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    (split,) = voc_collections(arguments.root, "voc-6x2", "mixed")
    paths = split.images[:: arguments.every]
    print_speed(paths)
    ours = {path: prim_boxes(read(path), np.random.default_rng(seed)) for seed, path in enumerate(paths)}
    print_recall("ours", ours, split.truth)
    if arguments.boxes:
        table = read_proposals(arguments.boxes, [path.name for path in paths])
        print_recall("reference", {path: table[path.name].astype(np.int32) for path in paths}, split.truth)


if __name__ == "__main__":
    main()
