"""One pass of DINOv2 (Oquab et al., 2024), keeping its tokens and two layers' attention. Needs `deep`."""

import threading
from collections.abc import Sequence
from typing import Any

import torch
from transformers import AttentionInterface

from uod_ray.arrays import Pixels
from uod_ray.regions.deep.networks import as_input
from uod_ray.regions.deep.tokens import Tokens, make_tokens

_AFFINITY_DEPTH = 10 / 12
"""The last layers tell kinds apart. This one, the tenth of twelve, still tells instances apart."""
_AFFINITY_POWER = 3
_GPU_BATCH = 8
_ATTENTION = "uod-ray"


class Dinov2:
    """The `Backbone` of a Dinov2Model of transformers, with or without registers."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.patch: int = model.config.patch_size
        self._on_gpu: bool = model.device.type != "cpu"
        self._last = model.config.num_hidden_layers - 1
        self._middle = round(_AFFINITY_DEPTH * model.config.num_hidden_layers) - 1
        self._pass = threading.local()
        """Its `maps` are the attention of each layer so far, in this thread's pass."""
        AttentionInterface.register(name := f"{_ATTENTION}-{id(self)}", self._attend)
        model.config._attn_implementation = name

    def tokens(self, batch: Sequence[Pixels]) -> list[Tokens]:
        """A CPU takes one image at a time, so that its result does not depend on the batch."""
        size = _GPU_BATCH if self._on_gpu else 1
        return [
            tokens for at in range(0, len(batch), size) for tokens in self._forward(batch[at : at + size])
        ]

    @torch.inference_mode()
    def _forward(self, images: Sequence[Pixels]) -> list[Tokens]:
        height, width = (side // self.patch for side in images[0].shape[:2])
        count = height * width
        self._pass.maps = []
        batch = as_input(images, (height * self.patch, width * self.patch), self._model)
        states = self._model(pixel_values=batch).last_hidden_state
        middle, last = self._pass.maps[self._middle], self._pass.maps[self._last]
        # The Bhattacharyya coefficient of two patches' attention over the patches, which come last.
        roots = torch.nn.functional.normalize(middle[:, -count:, -count:].sqrt(), dim=-1).to(batch.dtype)
        parts = (
            states[:, -count:].unflatten(1, (height, width)),
            (roots @ roots.mT).float() ** _AFFINITY_POWER,
            last[:, 0, -count:].unflatten(1, (height, width)),
            states[:, 0],
        )
        return [
            make_tokens(*own) for own in zip(*(part.float().cpu().numpy() for part in parts), strict=True)
        ]

    def _attend(
        self, _: Any, query: torch.Tensor, key: torch.Tensor, value: torch.Tensor, *__: Any, **___: Any
    ) -> tuple[torch.Tensor, None]:
        """Attention that keeps the two maps. Head by head it stays in the cache."""
        layer, heads = len(self._pass.maps), query.shape[1]
        rows = None if layer == self._middle else 1 if layer == self._last else 0
        # Torch's own is faster, except in bfloat16 on a CPU.
        if rows == 0 and (self._on_gpu or query.dtype == torch.float32):
            self._pass.maps.append(None)
            return torch.nn.functional.scaled_dot_product_attention(query, key, value).transpose(1, 2), None
        query, outputs, total = query * query.shape[-1] ** -0.5, [], query.new_zeros((), dtype=torch.float32)
        for head in range(heads):
            weights = (query[:, head] @ key[:, head].mT).softmax(dim=-1)
            outputs.append(weights @ value[:, head])
            total = total + weights[:, :rows].float()
        self._pass.maps.append(None if rows == 0 else total / heads)
        return torch.stack(outputs, dim=2), None
