import json

import pyarrow.parquet as pq
import pytest
from PIL import Image

from tests.pipeline.small import FREE, picture
from uod_ray import InputError, load_run
from uod_ray.cli import main
from uod_ray.experiments.object_discovery import CLASSES
from uod_ray.experiments.tables import read_rows

FILES = {
    "plain": "optimize.nu = 2",
    "published": "[experiment]\nsetting = 'mixed'\npaper = { object-discovery = 12.5 }",
    "elsewhere": "[experiment]\npaper = { voc-all = 40.0 }",
}


@pytest.fixture
def configs(tmp_path):
    (tmp_path / "mine").mkdir()
    for name, text in FILES.items():
        (tmp_path / "mine" / f"{name}.toml").write_text(text)
    return tmp_path / "mine"


def test_a_row_needs_no_published_figure(configs):
    rows = read_rows([configs, configs / "plain.toml"], "object-discovery", "separate")
    assert [(row.name, row.setting, row.paper) for row in rows] == [
        ("mine/plain", "separate", None),
        ("mine/published", "mixed", 12.5),
    ]
    assert [row.paper for row in read_rows([configs / "elsewhere.toml"], "voc-6x2")] == [None]
    (configs / "plain.toml").write_text("[experiment]\nsetting = 'both'")
    with pytest.raises(InputError, match=r"plain\.toml: experiment\.setting"):
        read_rows([configs], "voc-6x2")


def test_a_table_keeps_its_runs_and_saves_its_rows(private_ray, configs, tmp_path, capfd):
    for kind, folder in enumerate(CLASSES.values()):
        (masks := tmp_path / "set" / folder / "GroundTruth").mkdir(parents=True)
        for number in range(3):
            (masks.parent / f"{number}.jpg").write_bytes(picture(3 * kind + number))
            mask = Image.new("L", (32, 32))
            mask.paste(255, (4, 4, 12 + 8 * kind, 28) if number < 2 else (6, 6, 28, 28))
            mask.save(masks / f"{number}.png")
    out = tmp_path / "out"
    flags = [flag for key, value in FREE.items() for flag in ("--set", f"{key}={value}")]
    flags += ["--root", str(tmp_path / "set"), "--out", str(out), "--seeds", "1", "--setting", "separate"]
    with pytest.raises(SystemExit) as stop:
        main(["table", "object-discovery", str(configs), *flags, "--json"])
    assert stop.value.code == 0
    printed = json.loads(capfd.readouterr().out)["rows"]

    runs = pq.read_table(out / "results.parquet").to_pylist()
    assert [run["collection"] for run in runs] == [*CLASSES, "mixed"]
    assert [load_run(out / run["run"]).manifest["objective"] for run in runs] == [
        r["objective"] for r in runs
    ]
    saved = pq.read_table(out / "table.parquet").to_pylist()
    assert [(row["row"], row["paper"]) for row in saved] == [("mine/plain", None), ("mine/published", 12.5)]
    assert [row["corloc"] for row in saved] == [row["corloc"]["mean"] for row in printed]
    assert saved[0]["corloc"] == pytest.approx(sum(run["corloc"] for run in runs[:3]) / 3) != 0
