"""A model as one ONNX file: the detector's module, between the graphs of `onnx_parts`. Needs `deep`."""

import json
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import onnx
import torch
from onnx import compose, helper
from torch import Tensor, nn
from torch.export import Dim

from uod_ray import __version__
from uod_ray.config import Config
from uod_ray.detector.inputs import CELLS, POINTS
from uod_ray.detector.maps import affinity_shapes
from uod_ray.formats.model import SavedModel
from uod_ray.formats.names import default_name
from uod_ray.models.detector_module import DetectorModule
from uod_ray.models.finding import LoadedDetector
from uod_ray.models.onnx_parts import IR_VERSION, OPSET, choice_graph, view_graph
from uod_ray.models.registry import load_backbone
from uod_ray.models.weights import Weights


def onnx_file(model: SavedModel, weights: Weights, config: Config, threshold: float) -> bytes:
    known = model.description
    backbone = load_backbone(replace(weights, runtime="torch", dtype="float32"), "cpu")
    module, zoom = LoadedDetector(model.detector, backbone).module, known.zooms[0]
    parts = {
        "view": view_graph(
            weights.patch, known.side, zoom, max(config.images.max_side, round(known.side * zoom))
        ),
        "points": _points_graph(module),
        "choice": choice_graph(config.experimental.prediction, threshold),
        "classes": _classes_graph(module),
    }
    whole = _joined(parts)
    names = [name or default_name(number) for number, name in enumerate(known.classes)]
    helper.set_model_props(whole, {"classes": json.dumps(names), "threshold": repr(threshold)})
    return bytes(whole.SerializeToString())


class _Part(nn.Module):
    """Some of a module's methods, as a module."""

    def __init__(self, module: DetectorModule, function: Callable[..., Any]) -> None:
        super().__init__()
        self.module, self.function = module, function

    def forward(self, inputs: Sequence[Tensor]) -> Any:
        return self.function(*inputs)


def _points_graph(module: DetectorModule) -> onnx.ModelProto:
    def points(tiles: Tensor, sources: Tensor, fine: Tensor) -> tuple[Tensor, ...]:
        features = module.backbone(tiles).rounded()
        shapes = affinity_shapes(features.affinity, features.attention)
        inputs = module.stitched(features.patches, shapes, sources, fine)
        return *module.points(inputs), inputs[0]

    patch, cells = module.backbone.patch, CELLS * POINTS
    examples = {
        "tiles": torch.zeros(2, 5 * patch, 7 * patch, 3),
        "sources": torch.zeros(9, 11, dtype=torch.int64),
        "fine": torch.zeros(9 * cells, 11 * cells, 3),
    }
    height, width = Dim("grid_height"), Dim("grid_width")
    axes = {
        "tiles": [Dim.DYNAMIC, patch * Dim("tile_height"), patch * Dim("tile_width"), Dim.STATIC],
        "sources": [height, width],
        "fine": [cells * height, cells * width, Dim.STATIC],
    }
    return _exported(_Part(module, points), examples, axes, ["point_scores", "sides", "codes"])


def _classes_graph(module: DetectorModule) -> onnx.ModelProto:
    examples = {"codes": torch.zeros(9, 11, module.weights.shape[1]), "in_patches": torch.zeros(5, 4)}
    axes = {"codes": [Dim.DYNAMIC, Dim.DYNAMIC, Dim.STATIC], "in_patches": [Dim.DYNAMIC, Dim.STATIC]}
    return _exported(_Part(module, module.classes), examples, axes, ["classes"])


def _exported(
    part: _Part, examples: dict[str, Tensor], axes: dict[str, Any], outputs: Sequence[str]
) -> onnx.ModelProto:
    with _quietly():
        program = torch.onnx.export(
            part.eval(),
            (list(examples.values()),),
            dynamo=True,
            dynamic_shapes=([axes[name] for name in examples],),
            input_names=list(examples),
            output_names=outputs,
            opset_version=OPSET,
            verbose=False,
        )
    assert program
    model: onnx.ModelProto = program.model_proto
    for node in model.graph.node:
        node.ClearField("metadata_props")  # where its code lies on this machine
    return model


@contextmanager
def _quietly() -> Iterator[None]:
    """The exporter warns of its own affairs, such as that there is no torchvision."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            yield
    finally:
        logger.setLevel(level)


def _joined(parts: Mapping[str, onnx.ModelProto]) -> onnx.ModelProto:
    """An input of a part is the earlier output of its name."""
    nodes, constants = [], []
    ends: dict[str, onnx.ValueInfoProto] = {}
    for name, part in parts.items():
        graph = part.graph
        ends |= {value.name: value for value in (*graph.input, *graph.output)}
        graph = compose.add_prefix_graph(graph, f"{name}/", rename_inputs=False, rename_outputs=False)
        nodes += graph.node
        constants += graph.initializer
    outputs = [ends[name] for name in ("boxes", "scores", "classes")]
    graph = helper.make_graph(nodes, "detector", [ends["image"]], outputs, constants)
    return helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="uod-ray",
        producer_version=__version__,
    )
