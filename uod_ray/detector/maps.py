"""The arithmetic of the detector's inputs and of pooling, on any device. Needs the extra `deep`."""

import torch
from torch import Tensor
from torch.nn import functional

from uod_ray.detector.inputs import CELLS, LEVELS, OFFSETS

_REACH = 1.9
"""From an object's centre to its side, in standard deviations: 1.73 for a rectangle, 2 for an ellipse."""
_BLUR = 2 * CELLS
"""Contrast is against the mean of the cells within this distance."""
_SPREAD = 0.25
"""Of the Gaussian that pools a box's tokens, as a share of its sides. Its corners are often background."""
_BOXES_AT_ONCE = 512
_CORE_SPREAD, _AROUND_SPREAD, _LEAST_AROUND = 0.15, 1.0, 2.0
_AROUND_WEIGHT = 0.3
"""Tokens also tell their place and scene. Taking off some of those around a box leaves more of its kind."""


def affinity_shapes(affinity: Tensor, attention: Tensor) -> Tensor:
    """Where each patch's object lies and how large it is, whatever its kind.

    From the (t, n, n) affinity in 255ths and (t, h, w) attention of t tiles, to (t, h, w, SHAPE_CHANNELS).
    First come the log distances to the left, top, right and bottom of a box with the mean and variance of the
    patch's affinity above each of LEVELS. Then its areas, its nearby values, and the class attention.
    """
    (count, height, width), affinity = attention.shape, affinity.float() * (1 / 255)
    own = torch.ones_like(attention[0], dtype=torch.int64)
    rows, columns = ((own.cumsum(axis) - 1).reshape(-1, 1) for axis in (0, 1))
    places = torch.cat([columns, rows], dim=1).float()
    powers = torch.cat([torch.ones_like(rows).float(), places, places**2], dim=1)
    sides, others = [], []
    for level in LEVELS:
        moments = (affinity - level).relu() @ powers
        means, squares = moments[..., 1:3] / moments[..., :1], moments[..., 3:] / moments[..., :1]
        reach, offset = 0.5 + _REACH * (squares - means**2).relu().sqrt(), means - places
        sides.append(torch.cat([reach - offset, reach + offset], dim=-1).clamp(min=0.3).log())
        others.append(moments[..., :1].log() / 2 - 0.5)
    offsets = torch.tensor(OFFSETS, device=attention.device)
    y, x = rows + offsets[:, 0], columns + offsets[:, 1]
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    near = affinity.gather(2, ((y * width + x) * inside).expand(count, -1, -1))
    salience = (attention / attention.mean(dim=(1, 2), keepdim=True) + 0.05).log() / 2
    channels = [*sides, *others, 2 * near * inside - 1, salience.reshape(count, -1, 1)]
    return torch.cat(channels, dim=-1).reshape(count, height, width, -1)


def detail_cells(fine: Tensor) -> Tensor:
    """Colour gradients along both axes, and local contrast in brightness and colour, as cells of points.

    From (CELLS h, CELLS w, 3) pixels to (h, w, DETAIL_CHANNELS).
    """
    colors = fine.permute(2, 0, 1).float() / 64
    wide = _mirrored(_mirrored(colors, 1), 2)
    near = wide[:, _BLUR - 1 : 1 - _BLUR, _BLUR - 1 : 1 - _BLUR]
    across, down = near[:, :, 2:] - near[:, :, :-2], near[:, 2:] - near[:, :-2]
    slopes = [  # Sobel's
        (across[:, :-2] + 2 * across[:, 1:-1] + across[:, 2:]).abs() / 4,
        (down[:, :, :-2] + 2 * down[:, :, 1:-1] + down[:, :, 2:]).abs() / 4,
    ]
    window = 2 * _BLUR + 1
    blurred = functional.avg_pool2d(functional.avg_pool2d(wide[None], (window, 1), 1), (1, window), 1)
    contrast = colors - blurred[0]
    planes = [plane.mean(dim=0).sqrt() for plane in (*slopes, contrast.abs())]
    cells = torch.stack([*planes, contrast.mean(dim=0)], dim=-1)
    height, width = fine.shape[0] // CELLS, fine.shape[1] // CELLS
    return cells.reshape(height, CELLS, width, 4 * CELLS).transpose(1, 2).reshape(height, width, -1)


def pool_boxes(codes: Tensor, boxes: Tensor) -> Tensor:
    """(p, d) descriptors of length 1, from (h, w, d) tokens and (p, 4) boxes in patches."""
    return _gaussian_means(functional.normalize(codes, dim=-1), boxes, _SPREAD)


def box_vectors(codes: Tensor, boxes: Tensor) -> Tensor:
    """The same for search, as `Codes`: the tokens in each box's middle, less some of those around it."""
    patches, pieces = functional.normalize(codes, dim=-1), []
    for some in torch.split(boxes, _BOXES_AT_ONCE):
        around = _gaussian_means(patches, some, _AROUND_SPREAD, _LEAST_AROUND)
        vectors = _gaussian_means(patches, some, _CORE_SPREAD) - _AROUND_WEIGHT * around
        pieces.append((127 * functional.normalize(vectors, torch.inf)).round().to(torch.int8))
    return torch.cat(pieces)


def _gaussian_means(patches: Tensor, boxes: Tensor, spread: float, least: float = 0.35) -> Tensor:
    """Of length 1. A Gaussian's deviation is `spread` times its box's sides, and at least `least` patches."""
    centers = (boxes[:, :2] + boxes[:, 2:]) / 2
    spreads = (spread * (boxes[:, 2:] - boxes[:, :2])).clamp(min=least)
    profiles = []
    for axis in (0, 1):
        places = torch.arange(patches.shape[1 - axis], device=patches.device) + 0.5
        gaussian = (-(((places - centers[:, axis, None]) / spreads[:, axis, None]) ** 2) / 2).exp()
        # Rounding the tails to 0 keeps denormal numbers, which are slow, out of the product.
        profiles.append((gaussian * 1e4).round())
    weights = profiles[1][:, :, None] * profiles[0][:, None]
    return functional.normalize(weights.flatten(1) @ patches.flatten(0, 1), dim=1)


def _mirrored(values: Tensor, axis: int) -> Tensor:
    """With _BLUR more cells at both ends of an axis, which may be too short for torch's own padding."""
    last = values.shape[axis] - 1
    places = torch.arange(-_BLUR, last + 1 + _BLUR, device=values.device).abs()
    return values.index_select(axis, (last - (last - places).abs()).abs())
