"""Every proposal method with every descriptor, and users' own."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from PIL import Image

from tests.running import ROOT, copy_of, uod_ray
from uod_ray import Config, discover, load_run
from uod_ray.errors import InputError
from uod_ray.execution.context import open_context
from uod_ray.methods.plugins import MethodSpec
from uod_ray.methods.registry import find_methods
from uod_ray.sources.listing import list_images
from uod_ray.stages.discovery import neighbors, regions, similarity
from uod_ray.stages.input import collection
from uod_ray.store.location import Location

PAIRS = list(product(["prim", "selective-search", "foreground"], ["who", "cnn", "dino"]))


def config_of(proposals, descriptor):
    return Config(
        proposals={"method": proposals, "mode": "fast", "border_filter": False},
        descriptor={"method": descriptor, "components": 0},
        dino={"side": 224},
        optimize={"relaxation": "none", "runs": 1},
    )


@pytest.fixture(scope="module")
def small(photographs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    for number, image in enumerate(photographs.images[:2]):
        Image.open(image).resize((160, 120)).save(folder / f"{number}.png")
    return folder


@pytest.fixture(scope="module")
def scored(private_ray, small, tmp_path_factory):
    """A folder with the scores of all pairs, from one set of actors: each new one takes seconds to start."""
    out = Location.of(tmp_path_factory.mktemp("methods"))
    with open_context(Config(), out, None) as shared:
        images = collection.run(shared, list_images(small), out)
        contexts = [replace(shared, config=config_of(*pair)) for pair in PAIRS]
        described = [regions.run(context, images, find_methods(context.config)) for context in contexts]
        for context, found in zip(contexts, described, strict=True):
            similarity.run(context, found, neighbors.run(context, found))
    return out.uri


@pytest.mark.parametrize(("proposals", "descriptor"), PAIRS)
def test_each_pair_of_methods_matches_two_photographs(small, scored, proposals, descriptor):
    run = discover(small, scored, config_of(proposals, descriptor))
    assert run.edges["neighbor"].to_pylist() == ["1.png", "0.png"]
    assert min(run.objects["score"].to_pylist()) > 0


def test_the_documented_plug_in_runs_in_the_actors(drawings, tmp_path):
    page = (ROOT / "docs" / "plugins.md").read_text()
    (tmp_path / "mine.py").write_text(re.findall(r"```python\n(# mine.py\n.*?)```", page, re.DOTALL)[0])
    (line,) = re.findall(r"^uod-ray (discover .*)", page, re.MULTILINE)
    (tmp_path / "photos").symlink_to(drawings[0])
    job = uod_ray(*line.split(), cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    run = load_run(tmp_path / "run")
    assert len(run.objects) == 18 and len(run.edges)
    assert {row["x1"] - row["x0"] for row in run.objects.to_pylist()} <= {60, 90, 120}


def test_opening_a_run_imports_nothing_that_it_names(undisturbed, tmp_path):
    manifest = json.loads((copy_of(undisturbed, tmp_path) / "run.json").read_text())
    manifest["config"]["proposals"]["method"] = "trap:Trap"
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    (tmp_path / "trap.py").write_text("raise SystemExit(7)")
    program = "import uod_ray as u; u.Config(**u.load_run('.').manifest['config'])"
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 0
    assert uod_ray("report", ".", cwd=tmp_path).returncode == 0


class Returns:
    def __init__(self, text):
        self.values = iter(json.loads(text))

    def propose(self, *_):
        return next(self.values)

    describe = propose


@pytest.mark.parametrize(
    ("method", "returned", "message"),
    [
        ("propose", "[[1, 2, 3, 4]]", r"the shape \(4,\), not \(p, 4\)"),
        ("propose", "[[[1, 2, 3]]]", r"the shape \(1, 3\)"),
        ("propose", "[[[1, 2, 3, 4, -1]]]", "a negative prior"),
        ("propose", "[null]", "no number"),
        ("propose", '["boxes"]', "a str that is no array"),
        ("describe", "[[[1], [2]]]", r"the shape \(2, 1\) for 1 boxes"),
        ("describe", "[[[NaN]]]", "no number"),
        ("describe", "[[[1]], [[1, 2]]]", "length 1, and then of 2"),
    ],
)
def test_a_wrong_result_names_the_setting(method, returned, message):
    call = getattr(MethodSpec("some.method", f"{__name__}:Returns", returned, {"text": returned}), method)
    with pytest.raises(InputError, match=f"setting some.method = .*:Returns': it returned .*{message}"):
        for _ in range(2):
            call(np.zeros((9, 9, 3), np.uint8), np.int32([[0, 0, 5, 5]]))


class PatchBoxes:
    """The box around the patches that are most likely foreground."""

    uses_features = True

    def __init__(self, share):
        self.share = share

    def propose(self, pixels, rng, features):
        assert features.tokens.patches.shape[:2] == features.foreground.shape == (12, 16)
        rows, columns = np.nonzero(features.foreground >= np.quantile(features.foreground, 1 - self.share))
        box = np.array([columns.min(), rows.min(), columns.max() + 1, rows.max() + 1])
        return [box * pixels.shape[1] / features.foreground.shape[1]]


def test_a_plug_in_gets_its_arguments_and_the_features_that_our_own_get(small, scored):
    settings = config_of("foreground", "dino").model_dump()
    settings["proposals"] |= {"method": f"{__name__}:PatchBoxes", "arguments": {"share": 1}}
    settings["descriptor"]["method"] = "who"
    run = discover(small, scored, Config(**settings))
    assert run.manifest["steps"]["features"]["reused"]
    assert run.objects.select(["x0", "y0", "x1", "y1"]).to_pylist() == 2 * [
        {"x0": 0, "y0": 0, "x1": 160, "y1": 120}
    ]
