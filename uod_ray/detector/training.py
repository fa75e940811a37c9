"""Training with quality focal loss (Li et al., 2020) and GIoU loss (Rezatofighi et al., 2019)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from uod_ray.detector.inputs import Inputs
from uod_ray.detector.network import Head, as_tensors
from uod_ray.detector.targets import Example, Targets, assign, windows
from uod_ray.parameters.detector import TrainingParameters


def train(
    examples: Sequence[Example],
    steps: int,
    rng: np.random.Generator,
    parameters: TrainingParameters,
    start: Head | None = None,
    device: str = "cpu",
) -> Head:
    """A new head, or `start` trained further. The same `rng` gives the same head on the same kind of CPU."""
    torch.set_num_threads(1)
    torch.manual_seed(int(rng.integers(2**63)))
    head = start or Head(examples[0].inputs.codes.shape[-1])
    return _descend(head.to(device), _pieces(examples, parameters), steps, rng, parameters)


def _pieces(examples: Sequence[Example], parameters: TrainingParameters) -> list[tuple[Inputs, Targets]]:
    return [
        (piece.inputs, assign(piece, parameters))
        for example in examples
        for piece in windows(example, parameters.window)
    ]


def _descend(
    head: Head,
    examples: list[tuple[Inputs, Targets]],
    steps: int,
    rng: np.random.Generator,
    parameters: TrainingParameters,
) -> Head:
    """AdamW with one example a step."""
    inputs, targets = zip(*examples, strict=True)
    device = head.blend.device
    optimizer = torch.optim.AdamW(
        head.parameters(), parameters.rate, (0.9, 0.99), weight_decay=parameters.decay, fused=True
    )
    warm_up = parameters.warm_up if parameters.warm_up * steps > 1 else 0  # one step is no rise
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, parameters.rate, steps, pct_start=float(warm_up), cycle_momentum=False
    )
    box_weights = np.concatenate([[1], *(target.box_weights for target in targets)])
    usual_weight, scale = float(box_weights.mean()), max(len(box_weights) / len(targets), 1)
    # Drawing a mask for each step would take as long as the step, so they are windows of one.
    largest = max(each.codes.size for each in inputs)
    is_kept = torch.from_numpy(rng.random(2 * largest, np.float32) > parameters.dropout)
    kept = is_kept.to(device) / (1 - parameters.dropout)
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(-(-steps // len(examples)))])
    for number in order[:steps]:
        tokens, shapes, detail = as_tensors(inputs[number], device)
        tokens *= kept[rng.integers(largest) :][: tokens.numel()].view_as(tokens)
        optimizer.zero_grad()
        logits, distances = head(tokens, shapes, detail)
        loss = _loss(logits, distances, targets[number], parameters.box_weight, usual_weight)
        torch.autograd.backward(loss / scale)
        torch.nn.utils.clip_grad_norm_(head.parameters(), parameters.gradient_norm, foreach=True)
        optimizer.step()
        schedule.step()
    return head.eval()


def _loss(
    logits: Tensor, distances: Tensor, targets: Targets, box_weight: float, usual_weight: float
) -> Tensor:
    """A point's score learns the IoU of its own box, so that it ranks boxes and has a scale."""
    positives, truth, confidences, box_weights, weights = (
        torch.as_tensor(part, device=logits.device) for part in targets
    )
    iou, giou = _iou_and_giou(distances[positives], truth)
    quality = torch.zeros_like(logits).index_put_((positives,), iou.detach() * confidences)
    entropy = functional.binary_cross_entropy_with_logits(logits, quality, reduction="none")
    focal = entropy * (logits.sigmoid() - quality).square()
    misfit = 1 - giou + _collapse(distances[positives], truth)
    return (focal * weights).sum() + box_weight * (misfit * box_weights * confidences).sum() / usual_weight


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
