"""`learn`: from a few labelled images to labels for all of them, and a detector for others."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.config import Config, detector_config
from uod_ray.evaluation.examples import check_examples, read_examples
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.execution.images import Images
from uod_ray.methods.registry import find_dino
from uod_ray.pipeline.tables import Place, Product, write_run
from uod_ray.progress import say
from uod_ray.run import Run
from uod_ray.stages.detection import detections
from uod_ray.stages.detection import examples as teaching
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output import masks
from uod_ray.store.location import Location


def learn(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    examples: Place,
    address: str | None = None,
) -> Run:
    """Train a detector on the labelled few of `images`, and label all the others, as `uod-ray learn` does.

    Args:
        images: A folder, an archive, a text file of paths, an s3:// prefix or a list of paths.
        out: The run directory. Features that `discover` left there are reused.
        config: The settings that it names change the `deep` preset with `objects.max_per_image="auto"`.
        examples: Labels for some of the images, in any format of docs/formats.md.
        address: As for `discover`.

    Raises:
        InputError: The images, the settings or the examples are wrong, or the examples hold no box.
        RunError: The machines or the storage fail.

    Example:
        >>> uod_ray.learn("photos", "run", examples="examples.json").export("yolo", "dataset")
    """
    config, location = detector_config(config), Location.of(out)
    listing = list_collection(images, config, location)
    check_examples(examples, dict(zip(listing.names, listing.files["uri"].to_pylist(), strict=True)))
    weights, side = find_dino(config), config.dino.side
    with open_context(config, location, address) as context:
        timed = Stopwatch(context)

        def stages() -> Product:
            pictures = timed("collection", collection.run, listing, location)
            taught = _read_examples(examples, pictures)
            zoom = config.dino.zoom
            tokens = Encode(weights, side, taught.zoom(side, weights.patch) if zoom == "auto" else zoom)
            say(f"examples: {len(taught.positions)}, classes: {len(taught.classes)}, zoom: {tokens.zoom:g}")
            detector = timed("detector", teaching.run, taught, tokens)
            model = detections.saved(detector, tokens, teaching.THRESHOLD, taught.classes)
            objects = taught.in_place_of(timed("detections", detections.run, pictures, tokens, model))
            if config.objects.masks:
                objects = timed("masks", masks.run, pictures, objects, tokens)
            objects["label"] = np.array(taught.classes, object)[objects["group"]]
            return Product(
                pictures, objects, model=model, warnings=taught.warnings, entries={"examples": taught.names}
            )

        return write_run(timed, location, timed.repairing(stages), command="learn", source=listing.title)


def _read_examples(path: Place, images: Images) -> teaching.Examples:
    sizes = images.table.select(["height", "width"])
    files = images.files.filter(pc.is_in(images.files["picture"], images.keys("picture")))
    sizes = sizes.take(pc.index_in(files["picture"], images.keys("picture")))
    table = pa.table(
        {"image": files["image"], "uri": files["uri"], **{n: sizes[n] for n in sizes.column_names}}
    )
    truth = read_examples(path, table, images.skipped)
    return teaching.Examples.of(images, truth.labels, truth.classes)
