"""A `Backbone` that is a torch module. Needs the extra `deep`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from uod_ray.arrays import Pixels
from uod_ray.regions.deep.tokens import Tokens, make_tokens

_GPU_BATCH = 16


class Features(NamedTuple):
    """The arguments of `make_tokens` for b images of h by w patches, n in all. They are float32."""

    patches: Tensor
    """(b, h, w, d)"""
    affinity: Tensor
    """(b, n, n)"""
    attention: Tensor
    """(b, h, w)"""
    class_token: Tensor
    """(b, d)"""


class VisionTransformer(nn.Module):
    """It runs on the device that holds it."""

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.patch = patch

    @property
    def device(self) -> torch.device:
        return next(self.buffers()).device

    def forward(self, pixels: Tensor) -> Features:
        """Of (b, height, width, 3) RGB pixels from 0 to 255, whose sides are whole numbers of patches."""
        raise NotImplementedError

    @torch.inference_mode()
    def tokens(self, batch: Sequence[Pixels]) -> list[Tokens]:
        """A CPU takes one image at a time, so that its result does not depend on the batch."""
        size, tokens = 1 if self.device.type == "cpu" else _GPU_BATCH, list[Tokens]()
        for at in range(0, len(batch), size):
            features = self.forward(torch.from_numpy(np.array(batch[at : at + size])).to(self.device))
            tokens += map(make_tokens, *(part.cpu().numpy() for part in features))
        return tokens
