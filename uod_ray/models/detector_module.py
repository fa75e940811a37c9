"""A trained detector as one torch module, from pixels to boxes, classes and vectors. Needs the extra `deep`.

All that is computed for each pixel, patch or point stays on the device that holds the module. Only greedy
NMS, which is sequential, runs on the host.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from uod_ray.arrays import Codes, Doubles, Indices, Size
from uod_ray.boxes import as_fractions, rescale
from uod_ray.detector import maps
from uod_ray.detector.inputs import View
from uod_ray.detector.model import Detector, Findings
from uod_ray.detector.network import load_heads
from uod_ray.detector.prediction import average, choose_boxes
from uod_ray.models.vision_transformer import Features, VisionTransformer
from uod_ray.objects.ranking import MOST_OBJECTS, nested_nms
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.regions.deep.tiles import Tiles

InputTensors = tuple[Tensor, Tensor, Tensor]
"""The parts of `Inputs`, in float32."""


class Sighting(NamedTuple):
    """What the module made of a view."""

    findings: Findings
    vectors: Codes
    """Of the findings, as `box_vectors` gives them."""
    features: Features
    origins: Indices

    def tiles(self) -> Tiles:
        return Tiles(self.features.tokens(), self.origins)


class DetectorModule(nn.Module):
    """Without a `backbone` it can only `find` and `classify`, from stored inputs."""

    weights: Tensor
    biases: Tensor

    def __init__(self, detector: Detector, backbone: VisionTransformer | None = None) -> None:
        """Raises ValueError unless the detector's weights fit its network."""
        super().__init__()
        self.backbone: Any = backbone
        self.heads: Any = nn.ModuleList(load_heads(detector.heads))
        # The first row stands for no class, whose score is 0.
        weights, biases = map(torch.tensor, detector.classifier)
        self.register_buffer("weights", functional.pad(weights, (0, 0, 1, 0)))
        self.register_buffer("biases", functional.pad(biases, (1, 0)))

    @torch.inference_mode()
    def forward(self, views: Sequence[View], parameters: PredictionParameters) -> list[Sighting]:
        sightings = []
        for view, features in zip(views, self.backbone.encode([view.tiles for view in views]), strict=True):
            inputs = self.inputs_of(view, features)
            found = self.find(inputs, view.size, parameters)
            vectors = maps.box_vectors(
                inputs[0], self._in_patches(as_fractions(found.boxes, view.size), inputs[0])
            )
            sightings.append(Sighting(found, vectors.cpu().numpy(), features, view.origins))
        return sightings

    def inputs_of(self, view: View, features: Features) -> InputTensors:
        batches = (
            torch.split(part, self.backbone.batch_size) for part in (features.affinity, features.attention)
        )
        shapes = torch.cat(list(map(maps.affinity_shapes, *batches)))
        return self.stitched(features.patches, shapes, self.tensor(view.sources), self.tensor(view.fine))

    def stitched(self, codes: Tensor, shapes: Tensor, sources: Tensor, fine: Tensor) -> InputTensors:
        """From the tiles' maps, and the `sources` and `fine` of their view. Rounded as `Inputs` are."""
        codes, shapes = (
            functional.embedding(sources, each.flatten(0, 2).float()) for each in (codes, shapes)
        )
        return codes, shapes.half().float(), maps.detail_cells(fine).half().float()

    def points(self, inputs: InputTensors) -> tuple[Tensor, Tensor]:
        """Each point's score, and its distances to the sides of its box."""
        codes, shapes, detail = inputs
        return average(self.heads, (functional.rms_norm(codes, (self.weights.shape[1],)), shapes, detail))

    def classes(self, codes: Tensor, boxes: Tensor) -> Tensor:
        """The class, or -1, of (p, 4) boxes in patches."""
        return functional.linear(maps.pool_boxes(codes, boxes), self.weights, self.biases).argmax(dim=1) - 1

    @torch.inference_mode()
    def find(self, inputs: InputTensors, size: Size, parameters: PredictionParameters) -> Findings:
        """The objects of an image of `size` pixels."""
        codes = inputs[0]
        point_scores, sides = (part.cpu().numpy() for part in self.points(inputs))
        fractions, scores = choose_boxes(point_scores, sides, (len(codes), codes.shape[1]), parameters)
        boxes, offsets = rescale(fractions, (1, 1), size), np.array([0, len(scores)])
        chosen, scores = nested_nms(boxes, scores, offsets, MOST_OBJECTS, nested=(parameters.nested,) * 2)
        return Findings(boxes[chosen], scores, self.classify(codes, fractions[chosen]))

    @torch.inference_mode()
    def classify(self, codes: Tensor, fractions: Doubles) -> Indices:
        """`classes` of boxes that are shares of the image."""
        return self.classes(codes, self._in_patches(fractions, codes)).cpu().numpy()

    def tensor(self, array: np.ndarray) -> Tensor:
        """A copy on the module's device."""
        return torch.tensor(np.ascontiguousarray(array)).to(self.weights.device)

    def _in_patches(self, fractions: Doubles, codes: Tensor) -> Tensor:
        return self.tensor((fractions * ((codes.shape[1], len(codes)) * 2)).astype(np.float32))
