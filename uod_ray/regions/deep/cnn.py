"""Descriptors from a layer of a convolutional network, as the paper takes them. Needs the extra `deep`."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch

from uod_ray.arrays import Boxes, Doubles, Floats, Pixels
from uod_ray.regions.deep.networks import as_input
from uod_ray.regions.deep.roi import CELLS, mean_pool

_PER_CELL = 40
"""Numbers kept of each cell's channels, which makes a descriptor about as long as HOG's."""
_FLAT = 0.01
"""A layout shorter than this is mostly rounding, which normalising must not blow up."""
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
    windows = boxes * np.tile([features.shape[1] / size[1], features.shape[0] / size[0]], 2)
    batches = np.split(windows, range(_BOXES_PER_BATCH, len(windows), _BOXES_PER_BATCH))
    return np.concatenate([_layouts(features, batch, normalize) for batch in batches])


@torch.inference_mode()
def warped_descriptors(backbone: Any, stage: int, pixels: Pixels, boxes: Boxes, normalize: bool) -> Floats:
    """One pass for each box, warped to a square and cropped to its centre."""
    centre, descriptors = slice((_WARPED - _CROPPED) // 2, (_WARPED + _CROPPED) // 2), []
    for batch in np.split(boxes, range(_CROPS_PER_BATCH, len(boxes), _CROPS_PER_BATCH)):
        crops = as_input([pixels[y0:y1, x0:x1] for x0, y0, x1, y1 in batch], (_WARPED, _WARPED), backbone)
        for features in _feature_maps(backbone, stage, crops[..., centre, centre]):
            whole = np.array([[0, 0, features.shape[1], features.shape[0]]], np.float64)
            descriptors.append(_layouts(features, whole, normalize))
    return np.concatenate(descriptors)


def _feature_maps(backbone: Any, stage: int, batch: torch.Tensor) -> Floats:
    """(b, h, w, _PER_CELL): a random projection of the channels, which keeps dot products on average."""
    maps = backbone(batch, output_hidden_states=True).hidden_states[stage].permute(0, 2, 3, 1)
    return np.asarray(maps.float().cpu().numpy() @ _projection(maps.shape[3]))


def _layouts(features: Floats, windows: Doubles, normalize: bool) -> Floats:
    """How each cell differs from its window's mean: where things lie says more of a box's fit than what."""
    cells = mean_pool(features, windows)
    layouts = (cells - cells.mean(axis=1, keepdims=True)).reshape(len(cells), -1) / CELLS
    if normalize:
        layouts /= np.maximum(np.linalg.norm(layouts, axis=1, keepdims=True), _FLAT)
    return np.asarray(layouts, np.float32)


@lru_cache(maxsize=1)
def _projection(channels: int) -> Floats:
    normal = np.random.default_rng(0).standard_normal((channels, _PER_CELL), np.float32)
    return normal / np.float32(np.sqrt(_PER_CELL))
