"""An anchor-free head in the manner of FCOS (Tian et al., ICCV 2019). Needs the extra `deep`."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from uod_ray.arrays import Floats
from uod_ray.detector.inputs import DETAIL_CHANNELS, LEVELS, POINTS, SHAPE_CHANNELS, Inputs

_WIDTH, _FINE_WIDTH = 48, 24
_DILATIONS = (1, 2, 4)
_PRIOR = 0.02
"""The score at the start of training."""


class Head(nn.Module):
    """From `Inputs` to a score and a box at each point. Lengths are in patches.

    It corrects the box that a patch's affinity suggests, which takes far fewer examples than drawing one.
    """

    def __init__(self, token_length: int) -> None:
        super().__init__()
        self.tokens = nn.Linear(token_length, _WIDTH)
        self.shapes = nn.Linear(SHAPE_CHANNELS, _WIDTH)
        self.context = nn.ModuleList(nn.Conv2d(_WIDTH, _WIDTH, 3, padding=d, dilation=d) for d in _DILATIONS)
        self.upsample = nn.Linear(_WIDTH, POINTS**2 * _FINE_WIDTH)
        self.detail = nn.Linear(DETAIL_CHANNELS, _FINE_WIDTH)
        self.refine = nn.Conv2d(_FINE_WIDTH, _FINE_WIDTH, 3, padding=1)
        self.outputs = nn.Linear(_FINE_WIDTH, 5)
        self.blend = nn.Parameter(torch.full((len(LEVELS),), 0.9 / len(LEVELS)))
        with torch.no_grad():
            self.outputs.weight *= 0.1
            self.outputs.bias[:] = torch.tensor([math.log(_PRIOR), 0, 0, 0, 0])

    def forward(self, tokens: Tensor, shapes: Tensor, detail: Tensor) -> tuple[Tensor, Tensor]:
        """The (points,) logits and the (points, 4) distances to the left, top, right and bottom."""
        height, width = tokens.shape[:2]
        coarse = (self.tokens(tokens) + self.shapes(shapes)).permute(2, 0, 1)[None]
        for convolution in self.context:
            coarse = coarse + convolution(functional.relu(coarse))
        fine = self.upsample(functional.relu(coarse)[0].permute(1, 2, 0))
        fine = (
            fine.view(height, width, POINTS, -1).transpose(1, 2).reshape(POINTS * height, POINTS * width, -1)
        )
        fine = (fine + self.detail(detail)).permute(2, 0, 1)[None]
        fine = fine + self.refine(functional.relu(fine))
        outputs = self.outputs(functional.relu(fine)[0].permute(1, 2, 0)).view(-1, 5)
        suggested = self.blend @ shapes.permute(2, 0, 1)[: 4 * len(LEVELS)].reshape(len(LEVELS), -1)
        suggested = functional.interpolate(suggested.view(1, 4, height, width), None, POINTS, "bilinear")
        return outputs[:, 0], (outputs[:, 1:] + suggested.view(4, -1).T).clamp(max=6).exp()

    def to_arrays(self) -> dict[str, Floats]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}


def load_heads(arrays: Mapping[str, Floats]) -> list[Head]:
    """From each parameter with a first axis for the heads. Raises ValueError unless they fit `Head`."""
    count, _, token_length = arrays["tokens.weight"].shape
    with torch.random.fork_rng([]):  # the first weights are drawn at random, in what may be a user's process
        heads = [Head(token_length).eval() for _ in range(count)]
    shapes = {name: (count, *value.shape) for name, value in heads[0].state_dict().items()} if count else None
    if shapes != {name: array.shape for name, array in arrays.items()}:
        raise ValueError("its weights do not fit the detector's network")
    for number, head in enumerate(heads):
        head.load_state_dict({name: torch.tensor(array[number]) for name, array in arrays.items()})
    return heads


def as_tensors(inputs: Inputs, device: torch.device | str = "cpu") -> tuple[Tensor, Tensor, Tensor]:
    """The arguments of `Head`. Tokens get a mean square of 1."""
    tokens, shapes, detail = (
        torch.from_numpy(np.ascontiguousarray(part)).to(device).float() for part in inputs
    )
    return functional.rms_norm(tokens, tokens.shape[-1:]), shapes, detail
