"""`learn`: from a few labelled images to labels for all of them, and a detector for others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from uod_ray.arrays import Indices
from uod_ray.config import Config, detector_config
from uod_ray.detector.threshold import threshold_of, typical_score
from uod_ray.errors import InputError
from uod_ray.evaluation.examples import check_examples, read_examples
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.execution.images import Images
from uod_ray.labels.examples_file import write_examples
from uod_ray.models.framing import Framing
from uod_ray.models.refinement import Refinement, allowed_segmenter
from uod_ray.models.registry import find_dino
from uod_ray.models.weights import Weights
from uod_ray.objects.table import Objects
from uod_ray.pipeline import disk, memory
from uod_ray.pipeline.finish import Job, finish
from uod_ray.pipeline.product import Product
from uod_ray.pipeline.tables import Place, image_table, list_files
from uod_ray.progress import keeping_warnings, say, warn
from uod_ray.run import Run
from uod_ray.stages.detection import crop_classes, detections, lessons, second_look, sections, teaching
from uod_ray.stages.detection.examples import Examples
from uod_ray.stages.detection.models import manifest_entry, saved_model, with_refinement
from uod_ray.stages.detection.outlines import Segment
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output.masks import DrawMasks
from uod_ray.store import portions
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES

_PARTLY_LABELLED = (
    "The examples hold many objects without a box that look like those with one, so they are taken as "
    "partly labelled, and get the model's boxes too. If those are not wanted, give --no-partial."
)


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
    memory.check_portions(config, len(listing))
    check_examples(labels, listing.uris)
    weights, side, recipe = find_dino(config), config.dino.side, config.experimental
    with keeping_warnings() as more_warnings:
        segmenter = allowed_segmenter(config)
    zoom = None if config.dino.zoom == "auto" else config.dino.zoom

    def stages() -> Iterator[Product]:
        pictures = timed("collection", collection.run, listing, location)
        given = taught = _read_examples(labels, pictures, partial)
        scale = taught.scale(side, weights.patch, zoom, recipe.scale)
        tokens = Encode(weights, side, scale.zooms[0])
        zooms_text = " and ".join(f"{each:g}" for each in scale.zooms)
        say(f"examples: {len(taught.positions)}, classes: {len(taught.classes)}, zoom: {zooms_text}")
        taught.warn_of_single_examples()

        framing = Framing(scale, side, weights.patch, 0, recipe.scale)
        zooms = np.full(len(pictures), zoom) if zoom else framing.usual_zooms(pictures.shapes)
        cut = Cut.of(pictures, framing.sections(pictures.shapes, zooms), tokens)
        keeps_features = not config.is_in_blocks(len(pictures))
        tile_bytes = disk.of_features(1, weights) if keeps_features else 0
        sections.say_cost(tiles := sections.count_tiles(cut.sections, tokens), tile_bytes)
        disk.check(location, disk.of_detection(pictures, tiles) + tiles * tile_bytes)
        visible = recipe.augmentation.visible
        if partial is None and timed("detector", lessons.lack_boxes, given.within(cut, visible), tokens):
            warn(_PARTLY_LABELLED)
            taught = given.partly_labelled(given.boxed)
        course = taught.within(cut, visible)
        step, refiner = _train(timed, course, tokens, segmenter)
        threshold = timed("detections", lessons.threshold, course, step)
        model = saved_model(step.detector, tokens, scale, threshold, taught.classes, taught.fingerprints)
        if len(taught.classes) > 1:
            model = replace(model, crops=timed("classes", crop_classes.fit, course, step, threshold))

        if not zoom:
            framing = replace(framing, threshold=threshold)
            probe = detections.EncodeAndDetect(
                tokens, step.detector, recipe.prediction, threshold, recipe.masks
            )
            if ((found_zooms := sections.find_zooms(timed, pictures, framing, probe)) != zooms).any():
                zooms = found_zooms
                tiles = sections.count_tiles(framing.sections(pictures.shapes, zooms), tokens)
                sections.say_cost(tiles, tile_bytes)
        if not keeps_features:
            context.runner.forgo(tokens)

        def look(positions: Indices, images: Images) -> tuple[Cut, Objects]:
            cut = Cut.of(images, framing.sections(images.shapes, zooms[positions]), tokens)
            return cut, second_look.find(timed, cut, step, refiner)

        seen = None
        if refiner:
            sample = np.sort(pictures.shuffled(config.seed)[: portions.PORTION])
            seen = look(sample, pictures.take(sample))
            expected = course.density * len(course.images) * len(sample) / len(pictures)
            threshold = threshold_of(
                typical_score(seen[1].scores, expected, recipe.threshold), recipe.threshold, is_rescored=True
            )
            model = with_refinement(model, Refinement(*refiner, threshold))
        entries = {
            "model": manifest_entry(model, weights) | {"threshold": threshold},
            "examples": list(taught.by_name),
            "partial": [name for name, number in taught.by_name.items() if len(taught.unlabelled[number])],
        }
        saved_examples = None if Location.of(labels) == kept else _as_file(given)
        for positions, images in pictures.portions():
            cut, found = (
                seen if seen and len(images) == len(pictures) == len(sample) else look(positions, images)
            )
            found = second_look.classify(timed, cut, found, tokens, model.crops, threshold, refiner)
            found = cut.sections.merge(found)
            found = taught.beyond(replace(found, owners=positions[found.owners]))
            objects = Objects.joined(taught.given(), found.chosen(config.objects.max_per_image, threshold))
            yield Product(
                images,
                objects.of_images(positions),
                DrawMasks(tokens, recipe.masks),
                labels=[*taught.classes, None],
                model=model,
                examples=saved_examples,
                entries=entries,
                cut=cut,
                segmenter=refiner.weights if refiner else None,
                features=step,
            )

    with open_context(config, location, address, command="learn") as context:
        timed, weights = Stopwatch(context), context.placed(weights)
        return finish(timed, Job("learn", listing.title, location, [*warnings, *more_warnings]), stages)


def _train(
    timed: Stopwatch, course: lessons.Lessons, tokens: Encode, segmenter: Weights | None
) -> tuple[detections.Detect, second_look.Refiner | None]:
    """The detector's step, and the segmenter if that is to tighten the boxes."""
    detector = timed("detector", lessons.run, course, tokens)
    step = detections.Detect(tokens, detector, timed.context.config.experimental.prediction)
    segmenter = segmenter and replace(segmenter, device=tokens.weights.device)
    teacher = timed("teaching", teaching.choose, course, tokens, segmenter)
    step = replace(step, detector=timed("teaching", teaching.run, course, step, teacher))
    if teacher and isinstance(teacher.step, Segment):
        return step, second_look.Refiner(teacher.step.weights, teacher.style)
    return step, None


def _read_examples(path: Place, images: Images, partial: bool | None) -> Examples:
    files = list_files(images, {})
    truth = read_examples(path, image_table(images, files), images.skipped, partial)
    examples = Examples.of(images, truth.labels, truth.classes)
    return (examples.wholly_labelled() if partial is False else examples).partly_labelled(truth.partial)


def _as_file(examples: Examples) -> bytes:
    numbers = examples.by_name
    labels = {name: examples.labels[number] for name, number in numbers.items()}
    sizes = {name: examples.sizes[number] for name, number in numbers.items()}
    return write_examples(labels, sizes, examples.classes)
