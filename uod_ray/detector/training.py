"""Training with quality focal loss (Li et al., 2020) and GIoU loss (Rezatofighi et al., 2019)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from uod_ray.detector.inputs import Inputs
from uod_ray.detector.network import Head, as_tensors
from uod_ray.detector.prediction import predict
from uod_ray.detector.targets import Example, Targets, assign, pseudo_label, windows

_RATE, _DECAY = 4e-3, 0.05
_DROPOUT = 0.3
_BOX_WEIGHT = 2


def train(examples: Sequence[Example], steps: int, rng: np.random.Generator) -> Head:
    """The same `rng` gives the same head on the same kind of CPU."""
    torch.set_num_threads(1)
    torch.manual_seed(int(rng.integers(2**63)))
    return _descend(Head(examples[0].inputs.codes.shape[-1]), _with_targets(examples), steps, rng)


def self_train(
    head: Head, examples: Sequence[Example], others: Sequence[Inputs], steps: int, rng: np.random.Generator
) -> Head:
    """Train `head` further, with up to about half of the steps on its own boxes in the `others`."""
    guessed = [
        piece for inputs in others for piece in windows(pseudo_label(inputs, *predict([head], inputs)))
    ]
    repeats = max(1, round(len(guessed) / len(examples)))
    return _descend(head, _with_targets(examples) * repeats + _with_targets(guessed), steps, rng)


def _with_targets(examples: Sequence[Example]) -> list[tuple[Inputs, Targets]]:
    return [(example.inputs, assign(example)) for example in examples]


def _descend(
    head: Head, examples: list[tuple[Inputs, Targets]], steps: int, rng: np.random.Generator
) -> Head:
    """AdamW with one example a step."""
    inputs, targets = zip(*examples, strict=True)
    optimizer = torch.optim.AdamW(head.parameters(), _RATE, (0.9, 0.99), weight_decay=_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, _RATE, steps, pct_start=0.1, cycle_momentum=False
    )
    box_weights = np.concatenate([[1], *(target.box_weights for target in targets)])
    usual_weight, scale = float(box_weights.mean()), max(len(box_weights) / len(targets), 1)
    # Drawing a mask for each step would take as long as the step, so they are windows of one.
    largest = max(each.codes.size for each in inputs)
    kept = torch.from_numpy(rng.random(2 * largest, np.float32) > _DROPOUT) / (1 - _DROPOUT)
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(-(-steps // len(examples)))])
    for number in order[:steps]:
        tokens, shapes, detail = as_tensors(inputs[number])
        tokens *= kept[rng.integers(largest) :][: tokens.numel()].view_as(tokens)
        optimizer.zero_grad()
        logits, distances = head(tokens, shapes, detail)
        torch.autograd.backward(_loss(logits, distances, targets[number], usual_weight) / scale)
        torch.nn.utils.clip_grad_norm_(head.parameters(), 5, foreach=True)
        optimizer.step()
        schedule.step()
    return head.eval()


def _loss(logits: Tensor, distances: Tensor, targets: Targets, usual_weight: float) -> Tensor:
    """A point's score learns the IoU of its own box, so that it ranks boxes and has a scale."""
    positives, truth, confidences, box_weights, weights = map(torch.from_numpy, targets)
    iou, giou = _iou_and_giou(distances[positives], truth)
    quality = torch.zeros_like(logits).index_put_((positives,), iou.detach() * confidences)
    entropy = functional.binary_cross_entropy_with_logits(logits, quality, reduction="none")
    focal = entropy * (logits.sigmoid() - quality).square()
    misfit = 1 - giou + _collapse(distances[positives], truth)
    return (focal * weights).sum() + _BOX_WEIGHT * (misfit * box_weights * confidences).sum() / usual_weight


def _collapse(distances: Tensor, truth: Tensor) -> Tensor:
    """0 unless a box has shrunk to almost nothing, where GIoU has no gradient left to bring it back.

    A run of examples without objects can shrink all boxes so, and the head would then never find any.
    """
    sides, true_sides = (each[:, :2] + each[:, 2:] for each in (distances, truth))
    return ((true_sides.clamp(max=1) / 4).log() - (sides + 1e-30).log()).relu().mean(dim=1)


def _iou_and_giou(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Of boxes given as (m, 4) distances from the same points."""
    sides = torch.stack([a, b, torch.minimum(a, b), torch.maximum(a, b)])
    first, second, shared, hull = (sides[..., 0] + sides[..., 2]) * (sides[..., 1] + sides[..., 3])
    union = first + second - shared
    return shared / union, shared / union - 1 + union / hull
