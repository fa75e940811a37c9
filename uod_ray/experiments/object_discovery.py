"""The Object Discovery set (Rubinstein et al., CVPR 2013), whose labels are masks."""

from pathlib import Path

import numpy as np

from uod_ray.errors import InputError
from uod_ray.formats.images.decode import UnreadableImage, read_image
from uod_ray.labels.annotation import Label

CLASSES = {"airplane": "Airplane100", "car": "Car100", "horse": "Horse100"}
_FULL_SIZE = 2**16


def read_class(root: Path, name: str) -> dict[str, list[Label]]:
    """The box around each image's mask, by its path below `root`. An outlier's mask is empty."""
    folder = root / CLASSES[name]
    images = sorted(image for image in folder.glob("*.jpg") if not image.name.startswith("."))
    if not images:
        raise InputError(f"{folder}: has no .jpg images; give the folder of {', '.join(CLASSES.values())}")
    return {
        f"{folder.name}/{image.name}": _enclose(folder / "GroundTruth" / f"{image.stem}.png", name)
        for image in images
    }


def _enclose(file: Path, name: str) -> list[Label]:
    try:
        grey = read_image(file.read_bytes(), _FULL_SIZE).pixels.max(axis=2)
    except (OSError, UnreadableImage) as error:
        raise InputError(f"{file}: the mask cannot be read: {getattr(error, 'strerror', error)}") from None
    ys, xs = np.nonzero(grey > grey.max() / 2)
    return (
        [Label(name, (int(xs.min()), int(ys.min()), int(xs.max()) + 1, int(ys.max()) + 1))] if len(xs) else []
    )
