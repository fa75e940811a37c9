"""A `Backbone` that is a torch module. Needs the extra `deep`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from uod_ray.arrays import Pixels
from uod_ray.regions.deep.tokens import Tokens, pack_tokens

_GPU_BATCH = 16


class Features(NamedTuple):
    """What `Tokens` holds, for b tiles of h by w patches, n in all."""

    patches: Tensor
    """(b, h, w, d)"""
    affinity: Tensor
    """(b, n, n)"""
    attention: Tensor
    """(b, h, w)"""
    class_token: Tensor
    """(b, d)"""

    def rounded(self) -> "Features":
        """From float32 to the 8 bits that a run stores, so that pixels and stored tokens give equal boxes."""
        peaks = self.patches.abs().amax(dim=-1, keepdim=True).clamp(min=1e-12)
        own = torch.arange(self.affinity.shape[1], device=self.affinity.device)
        affinity = (255 * self.affinity).clamp(0, 255).round().masked_fill(own == own[:, None], 255)
        codes = (self.patches * (127 / peaks)).round()
        return self._replace(patches=codes.to(torch.int8), affinity=affinity.to(torch.uint8))

    def tokens(self) -> list[Tokens]:
        """Of those that are `rounded`. They are copied from the device."""
        return list(map(pack_tokens, *(part.cpu().numpy() for part in self)))


class VisionTransformer(nn.Module):
    """It runs on the device that holds it."""

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.patch = patch

    @property
    def device(self) -> torch.device:
        return next(self.buffers()).device

    @property
    def batch_size(self) -> int:
        """A CPU takes one tile at a time, so that its result does not depend on the batch."""
        return 1 if self.device.type == "cpu" else _GPU_BATCH

    def forward(self, pixels: Tensor) -> Features:
        """Of (b, height, width, 3) RGB pixels from 0 to 255, whose sides are whole numbers of patches."""
        raise NotImplementedError

    @torch.inference_mode()
    def encode(self, images: Sequence[NDArray[np.uint8]]) -> list[Features]:
        """The `rounded` features of each image's tiles. Tiles of one shape share batches, across images."""
        alike, encoded = defaultdict(list), dict[int, Features]()
        for number, tiles in enumerate(images):
            alike[tiles.shape[1:]].append(number)
        for numbers in alike.values():
            pixels = torch.from_numpy(np.concatenate([images[number] for number in numbers]))
            batches = [
                self.forward(each.to(self.device)).rounded() for each in torch.split(pixels, self.batch_size)
            ]
            counts = [len(images[number]) for number in numbers]
            parts = [torch.split(torch.cat(pieces), counts) for pieces in zip(*batches, strict=True)]
            encoded |= zip(numbers, map(Features, *parts), strict=True)
        return [encoded[number] for number in range(len(images))]

    def tokens(self, batch: Sequence[Pixels]) -> list[Tokens]:
        return self.encode([np.array(batch)])[0].tokens()
