import json
import re
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image

from tests.running import ROOT, copy_of, uod_ray
from uod_ray import Config, InputError, clean, detect, load_run

CORNERS = ("x0", "y0", "x1", "y1")
NAME = "picture_010.png"


@pytest.fixture(scope="module")
def run(taught):
    return load_run(taught[0].location.uri)


def box_of(row):
    return [row[corner] for corner in CORNERS]


def vectors_of(run):
    return {
        (row["image"], row["rank"]): row["vector"]
        for row in pq.read_table(run.location.path / "vectors.parquet").to_pylist()
    }


@pytest.mark.parametrize("source", ["user", "model"])
def test_an_object_finds_itself_and_then_its_kind_however_its_picture_is_given(
    run, drawings, tmp_path, source
):
    if source == "model":  # a vector is that of the detector's own box, which the segmenter would move
        run = detect(drawings[0], tmp_path, Config(objects={"refine": "none"}), model=run.location.path)
    own = next(row for row in run.objects.to_pylist() if row["source"] == source)
    path = drawings[0] / own["image"]
    for picture in (own["image"], path, Image.open(path), np.asarray(Image.open(path).convert("RGB"))):
        first, *others = run.search(picture, box_of(own), count=4).to_pylist()
        assert first.pop("similarity") > 0.9999 and first == own
        assert [row["label"] for row in others] == 3 * [own["label"]]
        assert 0.9999 > others[0]["similarity"] >= others[1]["similarity"] >= others[2]["similarity"]


def test_a_tightened_box_finds_itself(run, drawings):
    own = next(row for row in run.objects.to_pylist() if row["source"] == "model")
    for picture in (own["image"], drawings[0] / own["image"]):
        assert run.search(picture, box_of(own), count=1).drop_columns("similarity").to_pylist() == [own]


def test_a_crop_and_a_loose_box_find_their_kind(run, drawings):
    kind, box = drawings[1][NAME]
    for query in ((Image.open(drawings[0] / NAME).crop(box),), (NAME, np.add(box, [-3.5, -2, 4, 999]))):
        assert run.search(*query, count=2)["label"].to_pylist() == [kind, kind]
    assert len(run.search(NAME, count=500)) == len(run.objects)


def test_detect_keeps_the_vectors_of_learn_for_each_copy_and_needs_no_photo_later(run, drawings, tmp_path):
    (photos := tmp_path / "photos").mkdir()
    names = {"a.png": NAME, "b.png": "picture_011.png", "c.png": NAME}
    for name, original in names.items():
        shutil.copy(drawings[0] / original, photos / name)
    detected = detect(photos, tmp_path / "run", model=run.location.uri)
    assert vectors_of(detected) == {
        (name, 0): vectors_of(run)[original, 0] for name, original in names.items()
    }
    shutil.rmtree(photos)
    clean(tmp_path / "run")
    found = detected.search("c.png", box_of(detected.objects.to_pylist()[2]))
    assert found["image"].to_pylist() == ["a.png", "c.png", "b.png"]
    with pytest.raises(InputError, match=r"c\.png cannot be read"):
        detected.search("c.png")


def test_the_command_prints_the_same_rows(run):
    own = next(row for row in run.objects.to_pylist() if row["image"] == NAME)
    arguments = "search", run.location.uri, NAME, "--box", ",".join(map(str, box_of(own))), "--count", 3
    rows = run.search(NAME, box_of(own), 3).to_pylist()
    assert json.loads(uod_ray(*arguments, "--json").stdout) == rows
    lines = uod_ray(*arguments).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["image", *(row["image"] for row in rows)]
    refused = uod_ray(*arguments[:4], "1;2")
    assert refused.returncode == 2 and "expected four numbers" in refused.stderr


def test_the_documented_program_reads_the_vectors(run, tmp_path, monkeypatch):
    program = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "search.md").read_text(), re.DOTALL)[-1]
    (tmp_path / "run").symlink_to(run.location.path)
    monkeypatch.chdir(tmp_path)
    exec(program, names := {})
    own = run.objects.to_pylist()[0]
    expected = run.search(own["image"], box_of(own), 5)["similarity"]
    np.testing.assert_allclose(np.sort(names["vectors"] @ names["vectors"][0])[:-6:-1], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (("nowhere.png",), "neither a file nor the name of an image"),
        ((7,), "or a path, not int"),
        ((NAME, (1, 2, 3)), "a box is four numbers"),
        ((NAME, "1,2,3,4"), "a box is four numbers"),
        ((NAME, (9, 9, 3, 30)), "with x0 < x1"),
        ((NAME, (0, 0, np.inf, 9)), "a box is four numbers"),
        ((NAME, (500, 0, 600, 9)), "outside the picture, which has 240 x 180"),
        ((NAME, None, 0), "a whole number from 1"),
    ],
)
def test_a_bad_query_is_named(run, query, message):
    with pytest.raises(InputError, match=message):
        run.search(*query)


def test_a_run_without_vectors_says_which_command_adds_them(undisturbed):
    with pytest.raises(InputError, match=r"no vectors to search: `uod-ray discover .* --preset deep`"):
        undisturbed.search(NAME)
    with pytest.raises(InputError, match="repeat the `uod-ray learn` that made it"):
        load_run(ROOT / "tests/runs/format-2/learnt").search("a.jpg")


def test_vectors_that_are_damaged_or_of_another_result_are_refused(run, tmp_path):
    copy, own = load_run(copy_of(run, tmp_path, without=["regions"])), run.objects.to_pylist()[0]
    whole = (file := tmp_path / "vectors.parquet").read_bytes()
    middle = whole.index(vectors_of(run)[own["image"], 0])
    for damaged in (whole[:-9], whole[:middle] + bytes(50) + whole[middle + 50 :]):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="missing or damaged"):
            copy.search(own["image"], box_of(own))
    file.write_bytes(whole)
    copy.manifest["files"]["objects.parquet"] = "of an earlier job"
    with pytest.raises(InputError, match="open it again"):
        copy.search(own["image"], box_of(own))
