"""What the driver checks of a user's class, and what its key covers."""

import importlib
import shutil
import sys

import numpy as np
import pytest

from uod_ray import Config, Describer, InputError, Proposer
from uod_ray.methods.registry import find_methods

FILES = {
    "their_plugin.py": """
import importlib
import numpy
import their_sizes
from their_kit.shapes import square

class Boxes:
    wants_gpu = True

    def __init__(self, side, weights=None):
        self.side = side or __import__('sys').exit('no side')

    def propose(self, pixels, rng):
        return [square(self.side)]

    def seldom(self):
        import their_lazy.deep.part
        importlib.import_module("their_named")
""",
    "their_sizes.py": "",
    "their_named.py": "",
    "their_unused.py": "",
    "their_lazy/deep/part.py": "raise SystemExit",
    "their_kit/__init__.py": "",
    "their_kit/shapes.py": "from . import corner\ndef square(side): return [0, 0, side, side]",
    "their_kit/corner.py": "import their_plugin",
    "their_kit/unused.py": "",
    "weights.npy": "1",
    "model/layers/first.bin": "1",
    "model/.cache/lock": "",
}
ARGUMENTS = {
    "side": 7,
    "weights": {"main": "weights.npy", "others": ["model", ".", "/", "", "\0", "x" * 999]},
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (file := tmp_path / "work" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "work"
    forget_their_modules()


def forget_their_modules():
    for name in [name for name in sys.modules if name.startswith("their_")]:
        del sys.modules[name]
    importlib.invalidate_caches()


def proposer(arguments=ARGUMENTS, method="their_plugin:Boxes"):
    return find_methods(Config(proposals={"method": method, "arguments": arguments})).proposer


@pytest.mark.parametrize("edited", FILES)
def test_the_key_covers_what_the_class_imports_and_what_its_arguments_name(folder, edited):
    before = proposer().key
    (folder / edited).write_text(FILES[edited] + "\n# edited")
    assert (proposer().key == before) == ("unused" in edited or ".cache" in edited)


def test_the_key_is_the_same_in_a_copy_of_the_folder(folder, monkeypatch):
    before = proposer().key
    sys.path.remove(str(folder))
    monkeypatch.chdir(shutil.copytree(folder, folder.with_name("uploaded"), copy_function=shutil.copy))
    shutil.rmtree(folder)
    forget_their_modules()
    assert proposer().key == before


def test_the_key_covers_an_object_in_a_store(folder, bucket):
    keys = set()
    for content in (b"one", b"another"):
        (bucket / "weights.npy").write(content)
        keys |= {
            proposer({"side": 1, "weights": place.uri}).key for place in (bucket, bucket / "weights.npy")
        }
    assert len(keys) == 4


def test_arguments_reach_the_class_and_its_key(folder):
    specs = [proposer({"side": side}) for side in (3, 4)]
    assert [spec.propose(np.zeros((9, 9, 3), np.uint8), None)[0, 2] for spec in specs] == [3, 4]
    assert specs[0].key != specs[1].key
    assert specs[0].wants_gpu and not specs[0].uses_features


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("their_plugin:Boxes", {}, r"proposals.arguments = \{\}: missing .* 'side'"),
        ("their_plugin:Boxes", {"side": 1, "sight": 2}, "unexpected keyword argument 'sight'"),
        ("their_lazy.deep.part:Boxes", {}, "cannot be imported: SystemExit"),
        ("prim", {"side": 1}, "proposals.arguments is for a class of your own"),
    ],
)
def test_a_class_that_cannot_be_made_is_refused_before_any_work(folder, method, arguments, message):
    with pytest.raises(InputError, match=message):
        proposer(arguments, method)


def test_a_class_that_exits_as_it_is_made_ends_the_job_with_its_cause(folder):
    with pytest.raises(InputError, match="exited as it was made: no side"):
        proposer({"side": 0}).propose(np.zeros((9, 9, 3), np.uint8), None)


def test_the_protocols_are_also_in_stages():
    from uod_ray.stages import plugins

    assert (plugins.Proposer, plugins.Describer) == (Proposer, Describer)
