"""`detect`: a run's detector on other images, in one pass that keeps no features."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uod_ray.config import Config, detector_config
from uod_ray.errors import InputError
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.formats.model import FOLDER, Description, read_model
from uod_ray.formats.names import default_name, read_group_names
from uod_ray.methods.registry import find_dino
from uod_ray.pipeline.tables import Place, Product, write_run
from uod_ray.run import Run
from uod_ray.stages.detection import detections
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output import masks
from uod_ray.store.location import Location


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
        images: One image, a folder, an archive, a text file of paths, an s3:// prefix or a list of paths.
        out: A run directory other than the model's.
        config: The settings that it names change the `deep` preset with `objects.max_per_image="auto"`,
            and the model's own `dino.side` and `dino.zoom`.
        model: A run, or its folder `model`.
        names: A table `group,name` that renames, merges and drops the model's groups or classes.
        address: As for `discover`.

    Raises:
        InputError: The images, the settings or the names are wrong, or the model is missing, damaged, newer
            than this uod-ray, or of another backbone than `dino.model`.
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
    config, known = detector_config(config, **{"dino.side": saved.description.side}), saved.description
    if (weights := find_dino(config)).digest != known.backbone_digest:
        raise InputError(
            f"{source} was trained on the backbone {known.backbone!r}, and dino.model = "
            f"{config.dino.model!r} has other weights: set dino.model to that backbone"
        )
    numbers, labels = _renaming(known, names)
    listing = list_collection(images, config, location, single=True)
    tokens = Encode(weights, config.dino.side, known.zoom if config.dino.zoom == "auto" else config.dino.zoom)
    step = detections.EncodeAndDetect(tokens, saved.detector, *detections.limits(config, known.threshold))
    with open_context(config, location, address) as context:
        timed = Stopwatch(context)

        def stages() -> Product:
            pictures = timed("detections", collection.run, listing, location, None, step)
            pictures.require(1, "detect")
            found = detections.as_objects(pictures.table)
            objects = detections.best(found, labels[found["group"]] != "", step.count)
            objects |= {"group": numbers[objects["group"]], "label": labels[objects["group"]]}
            if config.objects.masks:
                objects = timed("masks", masks.run, pictures, objects, None)
            classes = [label or None if numbers[at] == at else None for at, label in enumerate(labels[:-1])]
            entries = {"zoom": tokens.zoom, "model": {"classes": classes, "threshold": known.threshold}}
            return Product(pictures, objects, model=saved, entries=entries)

        return write_run(timed, location, timed.repairing(stages), command="detect", source=listing.title)


def _renaming(model: Description, names: Place | None) -> tuple[np.ndarray, np.ndarray]:
    """By the model's class number, and last for no class: its number in the run, and its label.

    Classes of one name take the first one's number. The label is None without a name, and empty if dropped.
    """
    labels = {**dict(enumerate(model.classes)), -1: None}
    if names is not None:
        labels |= read_group_names(Path(names), {at: name or default_name(at) for at, name in labels.items()})
    firsts = {name: at for at, name in reversed(labels.items()) if name}
    return np.array([firsts.get(name or "", at) for at, name in labels.items()]), np.array(
        [*labels.values()], object
    )
