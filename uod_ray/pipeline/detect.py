"""`detect`: a run's detector on other images, which keeps no features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Indices
from uod_ray.config import Config, detector_config
from uod_ray.errors import InputError
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.execution.images import Images
from uod_ray.formats.model import FOLDER, SavedModel, read_model
from uod_ray.formats.names import default_name, read_group_names
from uod_ray.models.framing import Framing
from uod_ray.models.refinement import refinement_of
from uod_ray.models.registry import find_backbone
from uod_ray.pipeline import disk, memory
from uod_ray.pipeline.finish import Job, finish
from uod_ray.pipeline.product import Product
from uod_ray.pipeline.tables import Place
from uod_ray.progress import keeping_warnings
from uod_ray.run import Run
from uod_ray.stages.detection import detections, second_look, sections
from uod_ray.stages.detection.models import manifest_entry
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output.masks import DrawDetectedMasks
from uod_ray.store.location import Location
from uod_ray.store.portions import PORTION

_RAY_SECONDS, _FILE_SECONDS = 10, 0.2
"""About what it takes to start Ray and a worker, and at most to read a file for the first time."""


def detect(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    model: Place,
    names: Place | None = None,
    address: str | None = None,
) -> Run:
    """Apply the detector of a `learn` run, or of a `deep` one, to other images, as `uod-ray detect` does.

    Args:
        images: One image, or a collection as for `discover`.
        out: A run directory other than the model's.
        config: The settings that it names change the `deep` preset, and the model's own `dino.model`,
            `dino.side` and `dino.zoom`.
        model: A run, or its folder `model`.
        names: A table `group,name` that renames, merges and drops the model's groups or classes.
        address: As for `discover`.

    Raises:
        InputError: The images, the settings or the names are wrong, or the model is missing, damaged, newer
            than this uod-ray, or of another backbone than `dino.model`. Or images are of another size than
            its examples, and show no object to tell their scale by.
        RunError: The machines or the storage fail.

    Example:
        >>> uod_ray.detect("new-photos", "detections", model="run").objects.to_pylist()
    """
    location, source = Location.of(out), Location.of(model)
    if source in (location, location / FOLDER):
        raise InputError(
            f"{location} is the model's own run, whose labels would be lost: choose another --out"
        )
    saved = read_model(source)
    known = saved.description
    config = detector_config(config, **saved.settings)
    weights = find_backbone(config, known.backbone, known.backbone_revision, known.backbone_digest)
    with keeping_warnings() as warnings:
        numbers, labels = _renaming(saved, names)
        listing = list_collection(images, config, location, single=True)
        refinement = refinement_of(config, known)
    memory.check_portions(config, min(len(listing), PORTION))
    threshold = refinement.threshold if refinement else known.threshold
    zoom = None if config.dino.zoom == "auto" else config.dino.zoom
    unplaced = Encode(weights, config.dino.side, zoom or known.zooms[0])
    framing = Framing(known.scale, unplaced.side, weights.patch, known.threshold, config.experimental.scale)
    prediction, masks = config.experimental.prediction, config.experimental.masks

    own_entry = manifest_entry(saved, weights) | {"own_classes": known.classes, "threshold": threshold}
    classes = [label or None if numbers[at] == at else None for at, label in enumerate(labels[:-1])]
    placed = cache(lambda: context.placed(weights))

    def stages() -> Iterator[Product]:
        context.runner.spare_ray(_RAY_SECONDS)
        context.runner.expect(len(listing) * _FILE_SECONDS)
        reader, product = collection.Reader(context, listing, location), None
        zooms, examples = list[float](), list[str]()
        for listed in reader.portions():
            if len(pictures := timed("collection", reader.read, [listed])):
                product, zoom_seen = labelled(pictures, None if product else len(listing) / len(listed))
                zooms.append(zoom_seen)
                examples += _examples_among(pictures, known.examples)
                entries = {
                    "zoom": median(zooms),
                    "model": own_entry | {"classes": classes},
                    "examples": examples,
                }
                yield (product := replace(product, entries=entries))
        if not product:
            pictures.require(1, "detect")
        elif not len(pictures):  # for the files that it has skipped
            yield replace(product, images=pictures, objects=product.objects.take(np.arange(0)), cut=None)

    def labelled(pictures: Images, portions: float | None) -> tuple[Product, float]:
        """With its median zoom. The first portion tells how many like it there are, for the job's cost."""
        usual = np.full(len(pictures), zoom) if zoom else framing.usual_zooms(pictures.shapes)
        context.runner.expect(sections.seconds_for(framing.sections(pictures.shapes, usual), unplaced))
        tokens = replace(unplaced, weights=placed())
        step = detections.EncodeAndDetect(tokens, saved.detector, prediction, known.threshold, masks)
        zooms = usual if zoom else sections.find_zooms(timed, pictures, framing, step)
        cut = Cut.of(pictures, framing.sections(pictures.shapes, zooms), tokens)
        if (zooms > usual).any():
            context.runner.expect(sections.seconds_for(cut.sections, tokens))
        if portions:
            sections.say_cost(portions * (tiles := sections.count_tiles(cut.sections, tokens)))
            disk.check(location, portions * disk.of_detection(pictures, tiles))
        refiner = None
        if refinement:
            segmenter = replace(refinement.weights, device=tokens.weights.device)
            refiner = second_look.Refiner(segmenter, refinement.style)
        found = second_look.find(timed, cut, step, refiner)
        found = second_look.classify(timed, cut, found, tokens, saved.crops, threshold, refiner)
        found = cut.sections.merge(found)
        is_dropped = np.array([label == "" for label in labels])
        found = found.where(~is_dropped[found.groups])
        objects = replace(found, groups=numbers[found.groups])
        objects = objects.chosen(config.objects.max_per_image, threshold)
        masking = DrawDetectedMasks(tokens, masks, step)
        product = Product(
            pictures,
            objects,
            masking,
            labels,
            model=saved,
            cut=cut,
            segmenter=refiner.weights if refiner else None,
            features=step,
        )
        return product, float(np.median(zooms))

    with open_context(config, location, address, command="detect") as context:
        timed = Stopwatch(context)
        return finish(timed, Job("detect", listing.title, location, warnings), stages)


def _renaming(model: SavedModel, names: Place | None) -> tuple[Indices, list[str | None]]:
    """By the model's class number, and last for no class: its number in the run, and its label.

    Classes of one name take the first one's number. The label is None without a name, and empty if dropped.
    """
    labels = {**dict(enumerate(model.description.classes)), -1: None}
    if names is not None:
        present = {at: name or default_name(at) for at, name in labels.items()}
        labels |= read_group_names(Path(names), present, model.groups_key)
    firsts = {name: at for at, name in reversed(labels.items()) if name}
    return np.array([firsts.get(name or "", at) for at, name in labels.items()]), list(labels.values())


def _examples_among(images: Images, fingerprints: Sequence[str]) -> list[str]:
    """The names of the files that taught the model, known by their bytes or by their pixels."""
    files, known = images.files, pa.array(fingerprints, pa.string())
    taught = pc.or_(pc.is_in(files["digest"], known), pc.is_in(files["picture"], known))
    return sorted(files["image"].filter(taught).to_pylist())
