import json
import re
import shutil

import pytest
from PIL import Image, ImageDraw
from typer.main import get_command

from tests.running import ROOT, copy_of
from uod_ray.cli import main
from uod_ray.cli.commands import app


@pytest.fixture
def command(capfd):
    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.mark.parametrize("name", ["", *get_command(app).commands])
def test_every_help_has_an_example(command, name):
    status, out, _ = command(*name.split(), "--help")
    assert status == 0
    assert f"Example: uod-ray {name}" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing --out run", "missing"),
        ("empty --out run", "empty"),
        ("single --out run", "at least 2 images"),
        ("two --out run --set optimize.mu=3", "unknown setting 'optimize.mu': did you mean optimize.nu"),
        ("two --out run --set optimize.nu=0", "optimize.nu = 0: it must be greater than or equal to 1"),
        ("two --out run --set optimize.nu=true", "optimize.nu = True"),
        ("two --out run --set optimize.graph_gib=nan", "optimize.graph_gib"),
        ("two --out run --set optimize.relaxation=magic", "'subgradient', 'primal-dual' or 'none'"),
        ("two --out run --set optimize", "expected KEY=VALUE"),
        ("two --out run --set optimize=3", "unknown setting 'optimize'"),
        ("two --out run --set self=3", "unknown setting 'self'"),
        ("two --out run --seed -1", "seed = -1"),
        ("two --out run --preset shallow", "unknown preset 'shallow'"),
        ("two --out run --config missing.toml", "missing.toml"),
        ("two --out run --config bad.csv", "bad.csv: not valid TOML"),
        ("two --out run --boxes bad.csv", "bad.csv"),
        ("two --out run --set cluster.driver_gib=0.1", "a larger node, or lower"),
        ("two --out run --set proposals.method=guess", "prim, selective-search, foreground or your own"),
        ("two --out run --set proposals.method=nowhere:Boxes", "cannot be imported: ModuleNotFoundError"),
        ("two --out run --set proposals.method=__main__:Boxes", "put the class in a module of its own"),
        ("two --out run --set descriptor.method=json:Nothing", "cannot be imported: AttributeError"),
        ("two --out run --set descriptor.method=json:JSONDecoder", "has no method describe()"),
        ("two --out run --preset deep --set dino.model=empty", "must hold config.json and model.safetensors"),
        ("two --out run --preset deep --set dino.model=no/such/folder", "model.safetensors in a folder"),
        ("two --out run --preset deep --set dino.model=microsoft/resnet-50", "a resnet, not a DINOv2"),
        ("two --out run --set descriptor.method=cnn --set cnn.layer=fc6", "has stage1, stage2, stage3"),
        ("two --out single", "single holds files that are not a uod-ray run"),
        ("two --out bad.csv", "cannot make the folder"),
        ("two --out ftp://bucket/run", "ftp:// addresses are not supported"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, drawings, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for folder, count in (("empty", 0), ("single", 1), ("two", 2)):
        (tmp_path / folder).mkdir()
        for name in list(drawings[1])[:count]:
            shutil.copy(drawings[0] / name, folder)
    (tmp_path / "bad.csv").write_text("image,x0,y0,x1,y1\npicture_001.png,1,2,three,4\n")
    before = set(tmp_path.rglob("*"))
    status, out, err = command("discover", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert set(tmp_path.rglob("*")) == before


def test_a_run_is_evaluated_exported_and_reported(command, drawings, undisturbed, tmp_path):
    run = copy_of(undisturbed, tmp_path / "run")
    status, out, _ = command("discover", drawings[0], "--out", run)
    assert status == 0
    assert out.startswith("18 objects in 18 images")

    assert command("export", run, "--format", "coco", "--out", tmp_path / "coco.json")[0] == 0
    assert command("export", run, "--format", "coco", "--out", tmp_path / "coco.json")[0] == 2
    before = (run / "report.html").read_text()
    status, out, _ = command("evaluate", run, "--truth", tmp_path / "coco.json", "--json")
    assert (status, json.loads(out)["corloc"], json.loads(out)["images"]) == (0, 100, 18)
    assert "corloc" in command("evaluate", run, "--truth", tmp_path / "coco.json")[1]
    evaluated = (run / "report.html").read_text()
    assert evaluated != before

    (run / "report.html").unlink()
    assert command("report", run)[:2] == (0, f"{run / 'report.html'}\n")
    # Only the deleted page knew under which keys the drafts were kept before the run was moved.
    again = (run / "report.html").read_text()
    assert len({re.sub(r'"drafts":\[.*?\]', "", page) for page in (again, evaluated)}) == 1

    command("discover", drawings[0], "--out", run, "--set", "objects.max_per_image=2")
    assert not (run / "evaluation.json").exists()


def test_a_benchmark_scores_each_class_of_real_photographs(command, private_ray, photographs, tmp_path):
    source, root = photographs.folder.parent, tmp_path / "voc"
    (root / "ImageSets" / "Main").mkdir(parents=True)
    (root / "ImageSets" / "Main" / "trainval.txt").write_text(
        "\n".join(image.stem for image in photographs.images)
    )
    for name in ("Annotations", "JPEGImages"):
        (root / name).symlink_to(source / name)
    arguments = ("benchmark", "voc-6x2", "--root", root, "--setting", "mixed", "--out", tmp_path / "out")
    status, out, _ = command(*arguments, "--json")
    outcome = json.loads(out)
    assert (status, outcome["images"], outcome["paper"]) == (0, 23, 59.3)
    assert outcome["corloc"] >= 60
    assert outcome["classes"]["mixed"]["gap"] <= 0.01
    assert f"{outcome['corloc']:.1f}" in command(*arguments)[1].splitlines()[-1]


def test_the_deep_preset_without_its_extra_says_what_to_install(command, drawings, tmp_path, monkeypatch):
    monkeypatch.setattr("uod_ray.models.weights.find_spec", lambda name: None)
    status, _, err = command("discover", drawings[0], "--out", tmp_path / "run", "--preset", "deep")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "uod-ray[deep]" in err


@pytest.fixture
def object_discovery(drawings, tmp_path):
    """The set's layout, with six drawings to a class. The last of each is labelled as an outlier."""
    kinds = sorted({kind for kind, _ in drawings[1].values()})
    for kind, folder in zip(kinds, ("Airplane100", "Car100", "Horse100"), strict=True):
        (masks := tmp_path / "set" / folder / "GroundTruth").mkdir(parents=True)
        members = [(name, box) for name, (each, box) in drawings[1].items() if each == kind]
        for number, (name, (x0, y0, x1, y1)) in enumerate(members):
            image = Image.open(drawings[0] / name)
            image.save(masks.parent / f"{number:04}.jpg")
            mask = Image.new("L", image.size)
            ImageDraw.Draw(mask).ellipse((x0, y0, x1 - 1, y1 - 1), fill=255 * (number < 5))
            mask.save(masks / f"{number:04}.png")
    return tmp_path / "set"


def test_outliers_take_part_and_are_not_scored(command, private_ray, object_discovery, tmp_path):
    arguments = (
        "object-discovery",
        "--root",
        object_discovery,
        "--setting",
        "mixed",
        "--out",
        tmp_path / "out",
    )
    outcome = json.loads(command("benchmark", *arguments, "--json")[1])["classes"]["mixed"]
    assert (outcome["matched"], outcome["images"], outcome["without_objects"]) == (18, 15, 3)
    assert outcome["corloc"] >= 80

    (object_discovery / "Car100" / "GroundTruth" / "0002.png").unlink()
    status, _, err = command("benchmark", *arguments)
    assert status == 2
    assert "0002.png: the mask cannot be read" in err


def test_the_rows_of_a_table_share_their_stages(command, private_ray, object_discovery, tmp_path):
    configs = [ROOT / "configs" / name for name in ("mixed/ensemble.toml", "mixed/200-entries.toml", "nu")]
    arguments = ("object-discovery", *configs, "--root", object_discovery, "--out", tmp_path / "out")
    status, out, err = command("table", *arguments, "--seeds", 2, "--set", "optimize.runs=5", "--json")
    rows = json.loads(out)["rows"]
    assert [(row["row"], row["paper"]) for row in rows] == [
        ("mixed/ensemble", 83),
        ("mixed/200-entries", 80.8),
    ]
    assert (status, err.count("similarity: done"), err.count("similarity: reused")) == (0, 2, 2)
    first, second = rows[0]["objective"]["seeds"]
    assert rows[0]["objective"]["deviation"] == pytest.approx(abs(first - second) / 2**0.5) != 0

    line = command("table", *arguments, "--seeds", 1, "--set", "optimize.runs=5")[1].splitlines()[1]
    assert line.split()[:3] == ["mixed/ensemble", f"{rows[0]['corloc']['seeds'][0]:.1f}", "83.0"]
