"""One pass of DINOv2 (Oquab et al., 2024), keeping its tokens and two layers' attention. Needs `deep`."""

from typing import Any

import torch
from transformers import AttentionInterface

from uod_ray.arrays import Pixels, Size
from uod_ray.regions.deep.networks import as_input
from uod_ray.regions.deep.pixels import resize
from uod_ray.regions.deep.tiles import Tiles, lay_out
from uod_ray.regions.deep.tokens import Tokens, make_tokens

_AFFINITY_DEPTH = 10 / 12
"""The last layers tell kinds apart. This one, the tenth of twelve, still tells instances apart."""
_AFFINITY_POWER = 3
_ATTENTION = "uod-ray"


class Dino:
    """`model` is a Dinov2Model of transformers, with or without registers."""

    def __init__(self, model: Any, side: int) -> None:
        self._model, self._side = model, side
        self.patch: int = model.config.patch_size
        self.on_gpu: bool = model.device.type != "cpu"
        self._last = model.config.num_hidden_layers - 1
        self._middle = round(_AFFINITY_DEPTH * model.config.num_hidden_layers) - 1
        self._maps: list[torch.Tensor | None] = []
        AttentionInterface.register(name := f"{_ATTENTION}-{id(self)}", self._attend)
        model.config._attn_implementation = name

    def grid(self, size: Size, zoom: float = 1) -> Size:
        """The patches of an image whose long side is brought to about `zoom` times `side`."""
        scale = max(1, round(zoom * self._side / self.patch)) / max(size)
        return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))

    def tiles(self, pixels: Pixels, zoom: float = 1) -> Tiles:
        """The image resized to its `grid`, a tile at a time."""
        grid, patch = self.grid((pixels.shape[0], pixels.shape[1]), zoom), self.patch
        resized = resize(pixels, (grid[0] * patch, grid[1] * patch))
        origins, (height, width) = lay_out(grid, max(1, round(self._side / patch)))
        crops = (resized[y : y + height * patch, x : x + width * patch] for y, x in origins * patch)
        return Tiles([self.tokens(crop) for crop in crops], origins)

    @torch.inference_mode()
    def tokens(self, pixels: Pixels) -> Tokens:
        """Of the image as it is. Its sides must be whole numbers of patches."""
        height, width = pixels.shape[0] // self.patch, pixels.shape[1] // self.patch
        count, self._maps = height * width, []
        batch = as_input([pixels], (height * self.patch, width * self.patch), self._model)
        states = self._model(pixel_values=batch).last_hidden_state
        middle, last = self._maps[self._middle], self._maps[self._last]
        assert middle is not None and last is not None
        # The Bhattacharyya coefficient of two patches' attention over the patches, which come last.
        roots = torch.nn.functional.normalize(middle[:, -count:, -count:].sqrt(), dim=-1).to(batch.dtype)
        parts = (
            states[:, -count:].unflatten(1, (height, width)),
            (roots @ roots.mT).float() ** _AFFINITY_POWER,
            last[:, 0, -count:].unflatten(1, (height, width)),
            states[:, 0],
        )
        return make_tokens(*(part[0].float().cpu().numpy() for part in parts))

    def _attend(
        self, _: Any, query: torch.Tensor, key: torch.Tensor, value: torch.Tensor, *__: Any, **___: Any
    ) -> tuple[torch.Tensor, None]:
        """Attention that keeps the two maps. Head by head it stays in the cache."""
        layer, heads = len(self._maps), query.shape[1]
        rows = None if layer == self._middle else 1 if layer == self._last else 0
        # Torch's own is faster, except in bfloat16 on a CPU.
        if rows == 0 and (self.on_gpu or query.dtype == torch.float32):
            self._maps.append(None)
            return torch.nn.functional.scaled_dot_product_attention(query, key, value).transpose(1, 2), None
        query, outputs, total = query * query.shape[-1] ** -0.5, [], query.new_zeros((), dtype=torch.float32)
        for head in range(heads):
            weights = (query[:, head] @ key[:, head].mT).softmax(dim=-1)
            outputs.append(weights @ value[:, head])
            total = total + weights[:, :rows].float()
        self._maps.append(None if rows == 0 else total / heads)
        return torch.stack(outputs, dim=2), None
