"""`learn` and `detect` on large, crowded and partly labelled images, with no setting given.

python -m benchmarks.large orchard SET OUT
python -m benchmarks.large mosaic  SET OUT [--draw 0]
python -m benchmarks.large partial SET OUT [--draw 0]
python -m benchmarks.large zoom    SET OUT [--draw 0]

SET is a folder with `images/` and `labels.json` (COCO). All but `orchard` draw five examples.

orchard: learns from the central 1,000 x 1,000 pixels of the fullest image, and scores the others.
mosaic:  scores sixteen other images alone, and laid into one.
partial: learns from all the examples' boxes, and from a third of them.
zoom:    learns with the examples' zoom for every image, and then with the search for other sizes.
"""

import argparse
import json
import random
from pathlib import Path
from typing import Any

from PIL import Image

from benchmarks.learning import draw_examples
from uod_ray import Config, Run, detect, evaluate, learn
from uod_ray.execution.embedded import embedded_ray, usable_cpus

Coco = dict[str, Any]


def show(title: str, run: Run, truth: Path) -> None:
    figures, seconds = (
        evaluate(run, truth),
        sum(stage["seconds"] for stage in run.manifest["stages"].values()),
    )
    count = figures["objects"] + figures["count_bias"] * figures["matched"]
    print(
        f"{title}: AP50 {figures['ap50']:.1f}, AP {figures['ap']:.1f}, F1 {figures['f1']:.1f}, "
        f"{count:.0f} boxes for {figures['objects']} objects, zoom {run.manifest['zoom']:.3g}, "
        f"{len(run.manifest['partial'])} examples partly labelled, {seconds:.0f} s of new work",
        flush=True,
    )


def saved(content: Coco, file: Path) -> Path:
    file.write_text(json.dumps(content))
    return file


def boxes_of(labels: Coco, image: Coco) -> list[Coco]:
    return [each for each in labels["annotations"] if each["image_id"] == image["id"]]


def orchard(folder: Path, out: Path, _: Path) -> None:
    labels = json.loads((folder / "labels.json").read_text())
    image = max(labels["images"], key=lambda each: len(boxes_of(labels, each)))

    def is_central(x: float, y: float, width: float, height: float) -> bool:
        return bool(max(abs(2 * x + width - image["width"]), abs(2 * y + height - image["height"])) <= 1000)

    central = [each for each in boxes_of(labels, image) if is_central(*each["bbox"])]
    examples = saved(labels | {"images": [image], "annotations": central}, out / "central.json")
    show(
        f"{len(central)} boxes",
        learn(folder / "images", out / "run", examples=examples),
        folder / "labels.json",
    )


def mosaic(folder: Path, out: Path, examples: Path) -> None:
    model, labels = (
        learn(folder / "images", out / "run", examples=examples),
        json.loads((folder / "labels.json").read_text()),
    )
    others = [image for image in labels["images"] if image["file_name"] not in model.examples]
    chosen = sorted(random.Random(0).sample(others, 16), key=lambda image: image["height"])
    rows = [chosen[start : start + 4] for start in range(0, 16, 4)]
    width = max(sum(image["width"] for image in row) for row in rows)
    whole, annotations, top = Image.new("RGB", (width, sum(row[-1]["height"] for row in rows))), [], 0
    for row in rows:
        left = 0
        for image in row:
            whole.paste(Image.open(folder / "images" / image["file_name"]), (left, top))
            for each in boxes_of(labels, image):
                x, y, *sides = each["bbox"]
                annotations.append(
                    {"image_id": 1, "category_id": each["category_id"], "bbox": [x + left, y + top, *sides]}
                )
            left += image["width"]
        top += row[-1]["height"]
    whole.save(out / "mosaic.png", compress_level=1)
    truth = labels | {"images": [{"id": 1, "file_name": "mosaic.png"}], "annotations": annotations}
    alone = [folder / "images" / image["file_name"] for image in chosen]
    show("alone", detect(alone, out / "alone", model=out / "run"), folder / "labels.json")
    run = detect(out / "mosaic.png", out / "mosaic", model=out / "run")
    show(f"in one of {whole.width} x {whole.height}", run, saved(truth, out / "mosaic.json"))


def partial(folder: Path, out: Path, examples: Path) -> None:
    labels, rng = json.loads(examples.read_text()), random.Random(0)
    boxes = [boxes_of(labels, image) for image in labels["images"]]
    third = [each for own in boxes for each in rng.sample(own, max(round(len(own) / 3), 1))]
    for title, file in (
        ("a third", saved(labels | {"annotations": third}, out / "third.json")),
        ("whole", examples),
    ):
        show(title, learn(folder / "images", out / "run", examples=file), folder / "labels.json")


def zoom(folder: Path, out: Path, examples: Path) -> None:
    fixed = Config(experimental={"scale": {"other_size": 1e6}})
    for title, config in ("one zoom", fixed), ("searched", None):
        show(title, learn(folder / "images", out / "run", config, examples=examples), folder / "labels.json")


if __name__ == "__main__":
    modes = {mode.__name__: mode for mode in (orchard, mosaic, partial, zoom)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=modes)
    parser.add_argument("set", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--draw", type=int, default=0)
    given = parser.parse_args()
    drawn = draw_examples(given.set / "labels.json", 5, given.draw, given.out / "examples.json")
    with embedded_ray(usable_cpus()):
        modes[given.mode](given.set, given.out, drawn)
