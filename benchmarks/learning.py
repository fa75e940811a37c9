"""The accuracy of `learn` from examples drawn at random, on the other images. Repeat the command to resume.

python -m benchmarks.learning SETS OUT [NAME...] [--examples 1 5 20] [--draws 2] [--refine auto]

"Alone" is the same model without the segmenter, as `detect` applies it with objects.refine=none.
"""

import json
import random
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks import sets
from uod_ray import Config, learn
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.stages.detection import second_look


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


def measure(collection: sets.Collection, out: Path, count: int, draw: int, refine: str) -> sets.Figures:
    assert isinstance(collection.labels, Path)
    examples = draw_examples(collection.labels, count, draw, out / "examples" / f"{collection.name}.json")
    config = Config(objects={"refine": refine})
    job = partial(learn, collection.images, out / collection.name, config, examples=examples)
    find = second_look.find
    # This spares `detect`'s pass of the backbone, and gives its boxes before their crops are classed.
    with (
        mock.patch.object(second_look, "find", lambda timed, cut, step, _: find(timed, cut, step, None)),
        mock.patch.object(second_look, "classify", lambda timed, cut, found, *_: found),
    ):
        alone = evaluate(run := job(), truth := collection.truth(run)).summary()
    figures = evaluate(run := job(), truth).summary()
    return {
        "zoom": run.manifest["zoom"],
        "segmenter": run.manifest["refine"] == "sam",
        "AP50": figures["ap50"],
        "AP75": figures["ap75"],
        "AP": figures["ap"],
        "AP50 by class": figures["ap50_by_class"],
        "AP75 alone": alone["ap75"],
        "F1": figures["f1"],
        "best F1": figures["best_f1"],
        "count, of the truth": 1 + figures["count_bias"] * figures["matched"] / figures["objects"],
    }


def mean_of_draws(
    collection: sets.Collection, out: Path, count: int, draws: int, refine: str
) -> sets.Figures:
    name = f"learning-{collection.name}-{count}-{refine}"
    measured = partial(measure, collection, out, count, refine=refine)
    return sets.mean(
        [sets.remembered(out / "figures" / f"{name}-{n}.json", partial(measured, n)) for n in range(draws)]
    )


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--examples", type=int, nargs="+", default=[1, 5, 20])
    parser.add_argument("--draws", type=int, default=2)
    parser.add_argument("--refine", choices=("auto", "sam", "none"), default="auto")
    arguments = parser.parse_args()
    chosen = [each for each in sets.collections(arguments) if arguments.names or each.name not in sets.APART]
    with embedded_ray(usable_cpus()):
        for count in arguments.examples:
            rows = {
                each.name: mean_of_draws(each, arguments.out, count, arguments.draws, arguments.refine)
                for each in chosen
            }
            sets.print_figures(f"{count} examples", rows)
