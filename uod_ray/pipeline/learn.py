"""`learn`: from a few labelled images to labels for all of them, and a detector for others."""

from collections.abc import Sequence

from uod_ray.config import Config, detector_config
from uod_ray.errors import InputError
from uod_ray.evaluation.examples import check_examples, read_examples
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.execution.images import Images
from uod_ray.labels.examples_file import write_examples
from uod_ray.models.registry import find_dino
from uod_ray.objects.table import Objects
from uod_ray.pipeline.finish import Job, Product, finish
from uod_ray.pipeline.tables import Place, image_table, list_files
from uod_ray.progress import keeping_warnings, say
from uod_ray.run import Run
from uod_ray.stages.detection import detections
from uod_ray.stages.detection import examples as teaching
from uod_ray.stages.detection.models import manifest_entry, saved_model
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output.masks import DrawMasks
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES


def learn(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    examples: Place | None = None,
    partial: bool | None = None,
    address: str | None = None,
) -> Run:
    """Train a detector on the labelled few of `images`, and label all the others, as `uod-ray learn` does.

    Args:
        images: A collection, as for `discover`.
        out: The run directory. Features that `discover` left there are reused.
        config: The settings that it names change the `deep` preset.
        examples: Labels for some of the images, in any format of docs/formats.md. The run keeps them as its
            examples.json, which is read if none are given.
        partial: Whether the examples' images may hold further objects without a box. With None,
            that is judged from the examples.
        address: As for `discover`.

    Raises:
        InputError: The images, the settings or the examples are wrong, or the examples hold no box.
        RunError: The machines or the storage fail.

    Example:
        >>> uod_ray.learn("photos", "run", examples="examples.json").export("yolo", "dataset")
    """
    config, location = detector_config(config), Location.of(out)
    kept = location / EXAMPLES
    if examples is None and not kept.exists():
        raise InputError(f"{location} has no {EXAMPLES} yet: name the labels with --examples")
    labels = kept.uri if examples is None else examples
    with keeping_warnings() as warnings:
        listing = list_collection(images, config, location)
    check_examples(labels, dict(zip(listing.names, listing.files["uri"].to_pylist(), strict=True)))
    weights, side, zoom = find_dino(config), config.dino.side, config.dino.zoom
    learning = config.experimental.learning

    def stages() -> Product:
        pictures = timed("collection", collection.run, listing, location)
        given = taught = _read_examples(labels, pictures, partial)
        tokens = Encode(weights, side, taught.zoom(side, weights.patch, learning) if zoom == "auto" else zoom)
        say(f"examples: {len(taught.positions)}, classes: {len(taught.classes)}, zoom: {tokens.zoom:g}")
        taught.warn_of_single_examples()
        if partial is None:
            taught = timed("detector", teaching.judge, given, tokens)
        detector = timed("detector", teaching.run, taught, tokens)
        model = saved_model(detector, tokens, learning.threshold, taught.classes, taught.fingerprints)
        step = detections.Detect(tokens, detector, config.experimental.prediction)
        found = timed("detections", detections.run, pictures, step)
        found = taught.beyond(found).chosen(config.objects.max_per_image, learning.threshold)
        entries = {
            "model": manifest_entry(model, weights),
            "examples": list(taught.by_name),
            "partial": [name for name, number in taught.by_name.items() if len(taught.unlabelled[number])],
        }
        return Product(
            pictures,
            Objects.joined(taught.given(), found),
            DrawMasks(tokens, config.experimental.masks),
            labels=[*taught.classes, None],
            model=model,
            examples=None if Location.of(labels) == kept else _as_file(given),
            entries=entries,
        )

    with open_context(config, location, address, command="learn") as context:
        timed = Stopwatch(context)
        return finish(timed, Job("learn", listing.title, location, warnings), stages)


def _read_examples(path: Place, images: Images, partial: bool | None) -> teaching.Examples:
    files = list_files(images, {})
    truth = read_examples(path, image_table(images, files), images.skipped, partial)
    examples = teaching.Examples.of(images, truth.labels, truth.classes)
    return (examples.wholly_labelled() if partial is False else examples).partly_labelled(truth.partial)


def _as_file(examples: teaching.Examples) -> bytes:
    numbers = examples.by_name
    labels = {name: examples.labels[number] for name, number in numbers.items()}
    sizes = {name: examples.sizes[number] for name, number in numbers.items()}
    return write_examples(labels, sizes, examples.classes)
