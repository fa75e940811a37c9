"""A detector's module behind arrays: the part that jobs, `label` and `load_model` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from uod_ray.arrays import Doubles, Indices, Pixels, Size
from uod_ray.detector.inputs import Inputs, View, fine_pixels
from uod_ray.detector.model import Detector, Findings
from uod_ray.errors import InputError
from uod_ray.models.backbone import cut_tiles
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.regions.deep.tiles import patch_sources

if TYPE_CHECKING:
    from uod_ray.models.detector_module import Sighting
    from uod_ray.models.vision_transformer import VisionTransformer


def make_view(pixels: Pixels, size: Size, patch: int, side: int, zoom: float) -> View:
    """`pixels` may be a reduced copy of an image of `size`."""
    tiles, origins = cut_tiles(pixels, patch, side, zoom)
    sources = patch_sources(origins, (tiles.shape[1] // patch, tiles.shape[2] // patch))
    return View(tiles, origins, sources, fine_pixels(pixels, (len(sources), sources.shape[1])), size)


class LoadedDetector:
    """A detector that is ready to run, on its backbone's device or else the CPU. Making one imports torch."""

    def __init__(self, detector: Detector, backbone: "VisionTransformer | None" = None) -> None:
        from uod_ray.models.detector_module import DetectorModule

        try:
            self.module = DetectorModule(detector, backbone).to(backbone.device if backbone else "cpu")
        except ValueError as error:
            raise InputError(f"the model is damaged: {error}") from None

    def look(self, views: Sequence[View], parameters: PredictionParameters) -> list["Sighting"]:
        """From pixels, so it needs the backbone."""
        return self.module.forward(views, parameters)

    def find(self, inputs: Inputs, size: Size, parameters: PredictionParameters) -> Findings:
        codes, shapes, detail = (self.module.tensor(part).float() for part in inputs)
        return self.module.find((codes, shapes, detail), size, parameters)

    def predict(self, inputs: Inputs, parameters: PredictionParameters) -> tuple[Doubles, Doubles]:
        """Boxes as shares of the image, and their scores."""
        from uod_ray.detector.prediction import predict

        return predict(self.module.heads, inputs, parameters, self.module.weights.device)

    def classify(self, inputs: Inputs, fractions: Doubles) -> Indices:
        return self.module.classify(self.module.tensor(inputs.codes).float(), fractions)
