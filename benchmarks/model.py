"""What a model costs for each image, in CPU time on one core, and what its number type does to its AP.

python -m benchmarks.model cost RUN IMAGES [--count 20]
python -m benchmarks.model accuracy SETS RUNS [NAME...] [--count 80]

B is one float32 pass of transformers' DINOv2-small over the same image.
RUNS has a run of `learn` for each set.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import torch
from threadpoolctl import threadpool_limits

from benchmarks import sets
from uod_ray import Config, detect, load_model, load_run
from uod_ray.arrays import Pixels
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray
from uod_ray.formats.images.decode import read_image
from uod_ray.models.backbone import cut_tiles, encode
from uod_ray.models.registry import find_dino, load_backbone
from uod_ray.models.weights import find_weights
from uod_ray.regions.deep.networks import as_input

HEADS_ALONE = {"objects.refine": "none"}
_SIDE = 448


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def plain_pass() -> Callable[[Pixels], float]:
    """Times B for an image. From now on this process has one thread."""
    torch.set_num_threads(1)
    threadpool_limits(1)
    model = find_weights("dino.model", Config().dino.model, "float32").load()

    @torch.inference_mode()
    def seconds(pixels: Pixels) -> float:
        (tile,), _ = cut_tiles(pixels, model.config.patch_size, _SIDE, 1)
        return cpu_seconds(partial(model, as_input([tile], tile.shape[:2], model)))

    return seconds


def cost(arguments: argparse.Namespace, scratch: Path) -> None:
    files, unit = sorted(arguments.images.iterdir())[: arguments.count], plain_pass()
    pictures = [read_image(file.read_bytes(), 500).pixels for file in files]
    works: dict[str, Callable[[int], object]] = {}
    for runtime, dtype in (("torch", "float32"), ("onnxruntime", "float32"), ("onnxruntime", "int8")):
        backbone = load_backbone(find_dino(Config(dino={"runtime": runtime, "dtype": dtype})), "cpu")
        works[f"backbone, {runtime}, {dtype}"] = partial(
            lambda own, at: encode(own, pictures[at], _SIDE), backbone
        )
    config = Config("deep", **HEADS_ALONE, dino={"device": "cpu"})
    predictor = load_model(arguments.run, config)
    works["load_model"] = lambda at: predictor(files[at])
    # A job this small runs in this process. Its fixed costs drop out of the difference between two sizes.
    jobs = [
        partial(detect, model=arguments.run, config=config, out=scratch / str(n))
        for n in range(len(files) + 1)
    ]
    jobs.pop()(files[:1])
    ratios, units = defaultdict(list), []
    for at, pixels in enumerate(pictures):
        units.append(unit(pixels))
        for name, work in works.items():
            ratios[name].append(cpu_seconds(partial(work, at)) / units[-1])
    for start in range(0, len(files) - 5, 6):
        one, six = (cpu_seconds(partial(jobs.pop(), files[start : start + count])) for count in (1, 6))
        ratios["an image of detect"].append((six - one) / sum(map(unit, pictures[start + 1 : start + 6])))
    print(f"B = {median(units):.2f} s")
    for name, values in ratios.items():
        print(f"{name}: {median(values):.2f} B")


def accuracy(arguments: argparse.Namespace, scratch: Path) -> None:
    rows: dict[str, sets.Figures] = {}
    with embedded_ray(1):
        for collection in sets.collections(arguments):
            if not (run := arguments.out / collection.name).is_dir():
                continue
            assert isinstance(collection.images, Path)
            taught = load_run(run).examples
            files = [file for file in sorted(collection.images.iterdir()) if file.name not in taught]
            row = rows[collection.name] = {}
            for dtype in ("float32", "int8"):
                config = Config("deep", **HEADS_ALONE, dino={"dtype": dtype})
                found = detect(files[: arguments.count], scratch / collection.name, config, model=run)
                figures = evaluate(found, collection.truth(found)).summary()
                row |= {f"AP, {dtype}": figures["ap"], f"AP50, {dtype}": figures["ap50"]}
    sets.print_figures("", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    timing = commands.add_parser("cost")
    timing.add_argument("run", type=Path)
    timing.add_argument("images", type=Path)
    timing.add_argument("--count", type=int, default=20)
    timing.set_defaults(measure=cost)
    scoring = commands.add_parser("accuracy", parents=[sets.parser(None)], add_help=False)
    scoring.add_argument("--count", type=int, default=80)
    scoring.set_defaults(measure=accuracy)
    with tempfile.TemporaryDirectory() as temporary:
        (given := parser.parse_args()).measure(given, Path(temporary))
