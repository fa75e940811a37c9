"""What the two neural networks share. Needs the extra `deep`."""

from collections.abc import Sequence

import numpy as np
import torch

from uod_ray.arrays import Pixels, Size
from uod_ray.regions.deep.pixels import resize

MEAN, DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's, which both expect


def as_input(images: Sequence[Pixels], size: Size, model: torch.nn.Module) -> torch.Tensor:
    """(b, 3, height, width): resized, standardised, and of the model's type on its device."""
    weight = next(model.parameters())
    batch = torch.from_numpy(np.array([resize(image, size) for image in images])).to(weight.device) / 255
    standard = (batch - batch.new_tensor(MEAN)) / batch.new_tensor(DEVIATION)
    return standard.permute(0, 3, 1, 2).to(weight.dtype)
