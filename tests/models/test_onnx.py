import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import pytest
from PIL import Image

from tests.running import ROOT, copy_of
from uod_ray import Config, InputError, load_model, load_run
from uod_ray.boxes import box_iou, rescale
from uod_ray.detector.prediction import choose_boxes
from uod_ray.models import onnx_file
from uod_ray.models.finding import make_view
from uod_ray.models.graph import Session
from uod_ray.models.onnx_parts import choice_graph, view_graph
from uod_ray.objects.ranking import nested_nms

PREDICTION = Config().experimental.prediction
PROGRAM = """
import json, sys
ALLOWED = {*sys.stdlib_module_names, "numpy", "onnxruntime", "PIL"}
class Only:
    def find_spec(self, name, *_):
        if name.partition(".")[0] not in ALLOWED and not name.startswith("_"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Only())
%s
found = [session.run(None, {"image": np.asarray(Image.open(file))}) for file in sys.argv[1:]]
print(json.dumps([labels, names, [[part.tolist() for part in each] for each in found]]))
"""


@pytest.mark.parametrize("zoom", [1, 1.5, 3])
def test_the_graph_cuts_the_tiles_that_the_host_cuts(photographs, zoom):
    session = Session(view_graph(14, 224, zoom, 700).SerializeToString(), 1)
    for size in ((500, 333), (300, 411), (7, 400), (1, 1), (64, 25)):
        pixels = np.asarray(Image.open(photographs.images[0]).resize(size))
        tiles, sources, fine, _, extent = session({"image": pixels})
        view = make_view(pixels, size[::-1], 14, 224, zoom)
        assert np.array_equal(sources, view.sources) and tuple(extent) == size
        assert np.abs(tiles - view.tiles).mean() < 0.3 and np.abs(fine - view.fine).mean() < 0.5


@pytest.mark.parametrize("threshold", [0, 0.45, 1])
@pytest.mark.parametrize(
    "reach", [(1, 1), (3, 0.3), (0.3, 3), (4, 4)], ids=["small", "wires", "poles", "nested"]
)
def test_the_graph_chooses_the_boxes_that_the_host_chooses(reach, threshold):
    session, grid, size = (
        Session(choice_graph(PREDICTION, threshold).SerializeToString(), 1),
        (9, 14),
        (450, 700),
    )
    for seed in range(5):
        rng = np.random.default_rng(seed)
        points, sides = (
            np.float32(rng.random(504) ** 6),
            np.float32(rng.uniform(0.3, 1, (504, 4)) * (2 * reach)),
        )
        fractions, scores = choose_boxes(points, sides, grid, PREDICTION)
        boxes = rescale(fractions, (1, 1), size)
        chosen, scores = nested_nms(boxes, scores, np.array([0, len(boxes)]), 999, threshold, (0.8, 0.8))
        sizes = {"patches": np.float32(grid[::-1]), "extent": np.float32(size[::-1])}
        found = session({"point_scores": points, "sides": sides, **sizes})
        np.testing.assert_allclose(found[0], boxes[chosen], atol=1)
        np.testing.assert_allclose(found[1], scores, atol=1e-6)


def with_zoom(run, zoom, folder):
    file = copy_of(run, folder, without=["regions"]) / "model" / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"zooms": [zoom]}))
    return load_run(folder)


def sheets(drawings, zoom, folder):
    """Portrait and landscape pictures that show the drawings at the size which the model knows."""
    pictures = [Image.open(file).convert("RGB") for file in sorted(drawings.glob("*.png"))]
    for number, picture in enumerate(pictures):
        sheet = Image.new("RGB", (round(240 * zoom), round(180 * zoom))[:: 1 if number % 2 else -1], "white")
        sheet.paste(
            picture, (sheet.width - 240 if number % 2 else (sheet.width - 240) // 2, sheet.height - 180)
        )
        sheet.save(file := folder / f"{number}.png")
        yield file


def test_the_file_alone_gives_the_predictors_objects(taught, drawings, tmp_path, monkeypatch):
    # Tracing takes most of the time, and is the same at every zoom.
    for name in ("_points_graph", "_classes_graph"):
        trace, traced = getattr(onnx_file, name), []
        monkeypatch.setattr(onnx_file, name, partial(once, trace, traced))
    (documented,) = re.findall(
        r"```python\n(import json.*?)```", (ROOT / "docs/model.md").read_text(), re.DOTALL
    )
    Image.open(drawings[0] / "picture_010.png").convert("RGB").save(tmp_path / "photo.jpg")
    for zoom in (1, 1.5):
        run = with_zoom(taught[0], zoom, tmp_path / f"run-{zoom}")
        run.export("onnx", tmp_path / "model.onnx", overwrite=zoom > 1)
        files = list(sheets(drawings[0], zoom, tmp_path))
        command = [sys.executable, "-c", PROGRAM % documented, *files]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.stderr == ""
        labels, names, exported = json.loads(done.stdout)
        assert zoom > 1 or labels == [drawings[1]["picture_010.png"][0]]
        predicted = load_model(run.location.uri, Config(dino={"zoom": zoom}, objects={"refine": "none"}))(
            files
        )
        shared = 0
        for (boxes, _, classes), own in zip(exported, predicted, strict=True):
            is_same = np.equal.outer(
                np.array([names[each] for each in classes], str), np.array(own.labels, str)
            )
            shared += ((box_iou(np.reshape(boxes, (-1, 4)), own.boxes) >= 0.9) & is_same).sum()
        counts = sum(len(boxes) for boxes, *_ in exported), sum(len(own.boxes) for own in predicted)
        assert shared >= 0.95 * max(counts) and min(counts) >= 12, (zoom, shared, counts)

    content = (tmp_path / "model.onnx").read_bytes()
    model = onnx.load_from_string(content)
    onnx.checker.check_model(model)
    assert [value.name for value in model.graph.output] == ["boxes", "scores", "classes"]
    assert float({each.key: each.value for each in model.metadata_props}["threshold"]) > 0
    assert not any(str(place).encode() in content for place in (ROOT, Path(sys.prefix)))


def once(trace, traced, module):
    traced[:] = traced or [trace(module)]
    return traced[0]


def test_what_cannot_be_exported_is_refused_at_once(taught, undisturbed, tmp_path):
    out = tmp_path / "model.onnx"
    with pytest.raises(InputError, match="has no model"):
        undisturbed.export("onnx", out)
    with pytest.raises(InputError, match="sees images in sections, at zoom 6"):
        with_zoom(taught[0], 6, tmp_path / "run").export("onnx", out)
    with pytest.raises(InputError, match="--names is not for onnx"):
        taught[0].export("onnx", out, names="names.csv")
    out.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        taught[0].export("onnx", out)
