"""Descriptors from a layer of a convolutional network, as the paper takes them. Needs the extra `deep`."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch

from uod_ray.arrays import Boxes, Floats, Pixels
from uod_ray.regions.boxes import rescale
from uod_ray.regions.networks import as_input
from uod_ray.regions.roi import CELLS, max_pool

_PER_CELL = 40
"""Numbers kept of each cell's channels, which makes a descriptor about as long as HOG's."""
_WARPED, _CROPPED = 256, 224
_CROPS_PER_BATCH = 16
_BOXES_PER_BATCH = 128


def up_to(backbone: Any, stage: int) -> Any:
    """Drop the stages after `stage`, which nothing reads. Other kinds of network may need their last one."""
    if backbone.config.model_type == "resnet":
        del backbone.encoder.stages[stage:]
    return backbone


@torch.inference_mode()
def pooled_descriptors(backbone: Any, stage: int, pixels: Pixels, boxes: Boxes, normalize: bool) -> Floats:
    """One pass over the image, then ROI pooling (Girshick, ICCV 2015). Stages count from 1."""
    size = pixels.shape[0], pixels.shape[1]
    (features,) = _feature_maps(backbone, stage, as_input([pixels], size, backbone))
    windows = rescale(boxes, size, features.shape[:2])
    batches = np.split(windows, range(_BOXES_PER_BATCH, len(windows), _BOXES_PER_BATCH))
    return np.concatenate([_shorten(max_pool(features, batch), normalize) for batch in batches])


@torch.inference_mode()
def warped_descriptors(backbone: Any, stage: int, pixels: Pixels, boxes: Boxes, normalize: bool) -> Floats:
    """One pass for each box, warped to a square and cropped to its centre."""
    centre, descriptors = slice((_WARPED - _CROPPED) // 2, (_WARPED + _CROPPED) // 2), []
    for batch in np.split(boxes, range(_CROPS_PER_BATCH, len(boxes), _CROPS_PER_BATCH)):
        crops = as_input([pixels[y0:y1, x0:x1] for x0, y0, x1, y1 in batch], (_WARPED, _WARPED), backbone)
        for features in _feature_maps(backbone, stage, crops[..., centre, centre]):
            whole = np.array([[0, 0, features.shape[1], features.shape[0]]], np.int32)
            descriptors.append(_shorten(max_pool(features, whole), normalize))
    return np.concatenate(descriptors)


def _feature_maps(backbone: Any, stage: int, batch: torch.Tensor) -> Floats:
    """(b, h, w, channels)"""
    maps = backbone(batch, output_hidden_states=True).hidden_states[stage].permute(0, 2, 3, 1)
    return np.ascontiguousarray(maps.float().cpu().numpy())


def _shorten(cells: Floats, normalize: bool) -> Floats:
    """A random projection of (p, cells, channels), which keeps dot products on average."""
    lengths = np.sqrt(np.einsum("pkc,pkc->p", cells, cells))[:, None] if normalize else np.float32(CELLS)
    short = (cells.swapaxes(0, 1) @ _projections(cells.shape[2])).swapaxes(0, 1).reshape(len(cells), -1)
    return np.asarray(short / np.maximum(lengths, 1e-12), np.float32)


@lru_cache(maxsize=1)
def _projections(channels: int) -> Floats:
    normal = np.random.default_rng(0).standard_normal((CELLS**2, channels, _PER_CELL), np.float32)
    return normal / np.float32(np.sqrt(_PER_CELL))
