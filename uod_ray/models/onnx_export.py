"""`export --format onnx`: what is checked before the slow part, which `onnx_file` does."""

from pathlib import Path

from uod_ray.config import detector_config
from uod_ray.detector.scale import WHOLE_ZOOM
from uod_ray.errors import InputError
from uod_ray.exports.destination import check_destination
from uod_ray.exports.staging import staged_file
from uod_ray.formats.model import read_model
from uod_ray.models.registry import find_backbone
from uod_ray.progress import say, warn
from uod_ray.store.results import Results

_MOST_WEIGHTS = 500_000_000
"""In float32, a few more would pass the 2 GiB that one ONNX file can hold."""


def export_onnx(run: Results, out: Path, threshold: float | None, overwrite: bool) -> None:
    out = out.expanduser()
    check_destination(out, "onnx", wants_folder=False, overwrite=overwrite)
    model = read_model(run.location)
    known = model.description
    if known.zooms[0] > WHOLE_ZOOM:
        raise InputError(
            f"the model sees images in sections, at zoom {known.zooms[0]:g}, and an ONNX file sees them "
            f"whole, at up to {WHOLE_ZOOM}: use load_model, or learn with dino.zoom={WHOLE_ZOOM}"
        )
    config = detector_config(None, **model.settings)
    weights = find_backbone(config, known.backbone, known.backbone_revision, known.backbone_digest)
    if 12 * weights.token_length**2 * (weights.described("num_hidden_layers") or 12) > _MOST_WEIGHTS:
        raise InputError(f"the backbone {known.backbone!r} is too large for one ONNX file, which holds 2 GiB")
    if len(known.zooms) > 1:
        warn("the ONNX file has only the model's closest zoom, and may miss its largest objects")
    say("tracing the model, which takes about a minute")
    from uod_ray.models.onnx_file import onnx_file

    content = onnx_file(model, weights, config, known.threshold if threshold is None else threshold)
    with staged_file(out, run) as file:
        file.write_bytes(content)
