"""The accuracy of `learn` from examples drawn at random, on the other images. Repeat the command to resume.

python -m benchmarks.learning SETS OUT [NAME...] [--examples 1 5 20] [--draws 2]
"""

import json
import random
from functools import partial
from pathlib import Path

from benchmarks import sets
from uod_ray import Config, learn
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray, usable_cpus


def draw_examples(labels: Path, count: int, draw: int, file: Path) -> Path:
    """Write COCO labels for `count` of the images that have a box. A draw's larger sets hold its smaller."""
    content = json.loads(labels.read_text())
    chosen = sorted({annotation["image_id"] for annotation in content["annotations"]})
    random.Random(draw).shuffle(chosen)
    content["images"] = [image for image in content["images"] if image["id"] in chosen[:count]]
    content["annotations"] = [each for each in content["annotations"] if each["image_id"] in chosen[:count]]
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(content))
    return file


def measure(collection: sets.Collection, out: Path, count: int, draw: int) -> sets.Figures:
    assert isinstance(collection.labels, Path)
    examples = draw_examples(collection.labels, count, draw, out / "examples" / f"{collection.name}.json")
    job = partial(learn, collection.images, out / collection.name, examples=examples)
    run = job(Config(objects={"max_per_image": 100}))
    truth = collection.truth(run)
    all_boxes = evaluate(run, truth).summary()
    return {
        "zoom": run.manifest["zoom"],
        "AP50": all_boxes["ap50"],
        "AP75": all_boxes["ap75"],
        "AP50 by class": all_boxes["ap50_by_class"],
        "F1 with auto": evaluate(job(), truth).summary()["f1"],
        "best F1": all_boxes["best_f1"],
        "its threshold": all_boxes["best_threshold"],
    }


def mean_of_draws(collection: sets.Collection, out: Path, count: int, draws: int) -> sets.Figures:
    files = (out / "figures" / f"learning-{collection.name}-{count}-{draw}.json" for draw in range(draws))
    return sets.mean(
        [sets.remembered(file, partial(measure, collection, out, count, n)) for n, file in enumerate(files)]
    )


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--examples", type=int, nargs="+", default=[1, 5, 20])
    parser.add_argument("--draws", type=int, default=2)
    arguments = parser.parse_args()
    chosen = [each for each in sets.collections(arguments) if arguments.names or each.name not in sets.APART]
    with embedded_ray(usable_cpus()):
        for count in arguments.examples:
            rows = {each.name: mean_of_draws(each, arguments.out, count, arguments.draws) for each in chosen}
            sets.print_figures(f"{count} examples", rows)
