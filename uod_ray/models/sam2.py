"""SAM 2 (Ravi et al., 2024) on still pictures, at any size of input. Needs the extra `deep`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from uod_ray.arrays import Doubles, Flags, Indices, Pixels
from uod_ray.models.segmenter import Embedding
from uod_ray.objects.soft_mask import SoftMask
from uod_ray.regions.deep.networks import as_input

_CONTEXT, _LEAST_CONTEXT = 0.25, 4
"""The decoder sees a box with this share of its sides around it, and at least so many cells."""
_CANVAS = 32
"""The decoder misreads the places of a grid with fewer cells across than this."""
_BOXES_AT_ONCE = 16
_FEW_CELLS = 4
"""A window's side is a multiple of this, so that boxes of like size share a batch."""


class Sam2:
    """The `Segmenter` of a Sam2Model of transformers."""

    def __init__(self, model: Any) -> None:
        self._model = model

    @torch.inference_mode()
    def embed(self, batch: Sequence[Pixels], side: int) -> list[Embedding]:
        """One picture at a time, so that its result does not depend on the batch."""
        return [self._embed(pixels, side) for pixels in batch]

    def _embed(self, pixels: Pixels, side: int) -> Embedding:
        model = self._model
        levels = model.vision_encoder(as_input([pixels], (side, side), model)).fpn_hidden_states
        finest, finer = model.mask_decoder.conv_s0(levels[0]), model.mask_decoder.conv_s1(levels[1])
        coarse = levels[2] + model.no_memory_embedding.view(1, -1, 1, 1)
        centers = _on_canvas(torch.arange(coarse.shape[-1], device=coarse.device) + 0.5, coarse.shape[-1])
        places = model.shared_image_embedding(
            torch.stack(torch.meshgrid(centers, centers, indexing="xy"), -1)
        )
        maps = coarse[0], places.permute(2, 0, 1), finest[0], finer[0]
        return _Features(model, maps, np.array(pixels.shape[1::-1], np.float64))


@dataclass(frozen=True, eq=False)
class _Features:
    model: Any
    maps: tuple[Tensor, Tensor, Tensor, Tensor]
    """Of the cells: their features and their places. Then features that are four times and twice as fine."""
    extent: Doubles
    """The picture's width and height."""

    @torch.inference_mode()
    def from_boxes(self, boxes: Doubles) -> list[SoftMask]:
        """The decoder's cost goes by the cells that it sees, so each box gets only those around it."""
        masks: dict[int, SoftMask] = {}
        windows = self._windows(boxes)
        shapes = windows[:, 2:] - windows[:, :2]
        for shape in np.unique(shapes, axis=0):
            alike = np.flatnonzero((shapes == shape).all(axis=1))
            for rows in np.split(alike, range(_BOXES_AT_ONCE, len(alike), _BOXES_AT_ONCE)):
                prompts = self._prompts(None, None, self._corners(boxes[rows]))
                masks |= dict(zip(rows.tolist(), self._decode(prompts, windows[rows], False), strict=True))
        return [masks[row] for row in range(len(boxes))]

    @torch.inference_mode()
    def from_clicks(self, points: Doubles, inside: Flags, box: Doubles | None = None) -> SoftMask:
        labels = torch.tensor(inside, dtype=torch.int32, device=self.maps[0].device)
        corners = None if box is None else self._corners(box[None])
        prompts = self._prompts(self._places(points)[None, None], labels[None, None], corners)
        whole = np.array([[0, 0, self._cells, self._cells]])
        return self._decode(prompts, whole, is_ambiguous=box is None and len(points) == 1)[0]

    @property
    def _cells(self) -> int:
        return self.maps[0].shape[-1]

    def _windows(self, boxes: Doubles) -> Indices:
        cells = boxes * np.tile(self._cells / self.extent, 2)
        sides, centers = cells[:, 2:] - cells[:, :2], (cells[:, :2] + cells[:, 2:]) / 2
        wanted = sides + 2 * np.maximum(_CONTEXT * sides, _LEAST_CONTEXT)
        shapes = np.minimum(_FEW_CELLS * np.ceil(wanted / _FEW_CELLS), self._cells)
        starts = np.rint(centers - shapes / 2).clip(0, self._cells - shapes)
        return np.hstack([starts, starts + shapes]).astype(np.int64)

    def _places(self, points: Doubles) -> Tensor:
        """The prompt encoder takes the numbers of pixels, in an input of the size that it was trained on."""
        cells = torch.tensor(
            points / self.extent * self._cells, dtype=torch.float32, device=self.maps[0].device
        )
        side: int = self.model.config.prompt_encoder_config.image_size
        return _on_canvas(cells, self._cells) * side - 0.5

    def _corners(self, boxes: Doubles) -> Tensor:
        return self._places(boxes.reshape(-1, 2)).view(-1, 1, 4)

    def _prompts(
        self, points: Tensor | None, labels: Tensor | None, boxes: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        sparse, dense = self.model.get_prompt_embeddings(points, labels, boxes)
        return sparse, dense[..., :1, :1]  # without a mask as a prompt, it is the same in all cells

    def _decode(self, prompts: tuple[Tensor, Tensor], windows: Indices, is_ambiguous: bool) -> list[SoftMask]:
        """A mask for each prompt and its window of cells. For an ambiguous prompt, the best of three."""

        def cut(whole: Tensor) -> Tensor:
            corners = (windows * (whole.shape[-1] // self._cells)).tolist()
            return torch.stack([whole[:, y0:y1, x0:x1] for x0, y0, x1, y1 in corners])

        features, places, *finer = map(cut, self.maps)
        logits, qualities, *_ = self.model.mask_decoder(features, places, *prompts, is_ambiguous, finer)
        qualities, best = qualities[:, 0].max(dim=1)
        chosen = logits[torch.arange(len(best)), 0, best].cpu().numpy()
        in_pixels = windows * np.tile(self.extent / self._cells, 2)
        return list(map(SoftMask, chosen, in_pixels, qualities.tolist()))


def _on_canvas(places: Tensor, cells: int) -> Tensor:
    """Places in a grid of `cells`, as shares of a grid of at least `_CANVAS` that has it in its middle."""
    return 0.5 + (places - cells / 2) / max(cells, _CANVAS)
