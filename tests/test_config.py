import re
import tomllib

import pytest
from pydantic import ValidationError

from tests.running import ROOT
from uod_ray import Config
from uod_ray.cli.options import make_config
from uod_ray.config import PRESETS, all_settings
from uod_ray.errors import InputError
from uod_ray.experiments.tables import read_rows


def value_of(config, key):
    for name in key.split("."):
        config = getattr(config, name)
    return config


def test_the_paper_preset_is_the_default():
    keys = "proposals.method descriptor.method neighbors.count similarity.entries optimize.nu optimize.tau"
    assert [value_of(Config(), key) for key in keys.split()] == ["prim", "who", 100, 1000, 5, 10]
    assert (Config().optimize.relaxation, Config().objects.max_per_image) == ("subgradient", 1)


def test_settings_are_frozen():
    with pytest.raises(ValidationError):
        Config().optimize.nu = 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_command_line_overrides_the_file_and_the_file_the_preset(tmp_path, encoding):
    file = tmp_path / "mine.toml"
    file.write_bytes("# Café\r\nseed = 4\r\n\r\n[optimize]\r\nnu = 2\r\ntau = 3\r\n".encode(encoding))
    config = make_config(
        None, file, ["optimize.tau=7", "optimize.relaxation=none", "cluster.worker_gib=2"], 9
    )
    assert config == Config(
        seed=9, optimize={"nu": 2, "tau": 7, "relaxation": "none"}, cluster={"worker_gib": 2}
    )


def test_parameters_come_from_a_file_and_the_command_line_and_only_changed_ones_are_recorded(tmp_path):
    (tmp_path / "mine.toml").write_text("[experimental.fusion]\ndetector = 0.5\ncrowd = 4\n")
    config = make_config("deep", tmp_path / "mine.toml", ["experimental.fusion.crowd=9"], None)
    assert config.model_dump()["experimental"] == {"fusion": {"detector": 0.5, "crowd": 9}}
    assert Config(**config.model_dump()) == config == Config("deep", **config.changes)
    with pytest.raises(InputError, match=r"setting experimental\.fusion\.detector = 2: it must be less"):
        Config(experimental={"fusion": {"detector": 2}})
    with pytest.raises(InputError, match=r"did you mean experimental\.fusion\.crowd\?"):
        Config(experimental={"fusion": {"crowds": 2}})


def test_a_plug_ins_arguments_can_be_set_one_by_one():
    config = make_config(None, None, ["descriptor.arguments.size=3", "descriptor.arguments.file=a.npz"], None)
    assert config == Config(descriptor={"arguments": {"size": 3, "file": "a.npz"}})


def test_a_bad_setting_in_a_file_names_both(tmp_path):
    (tmp_path / "mine.toml").write_text("[optimize]\nnu = -1\n")
    with pytest.raises(InputError, match=r"mine\.toml: setting optimize\.nu = -1"):
        Config.load(tmp_path / "mine.toml")


@pytest.mark.parametrize("file", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda file: file.stem)
def test_every_shipped_configuration_extends_a_preset(file):
    assert Config.load(file).preset == tomllib.loads(file.read_text())["preset"]


def test_the_table_of_settings_is_in_step():
    def shown(value):
        return f"`{str(value).lower() if isinstance(value, bool) else value}`"

    presets = [Config(preset) for preset in PRESETS]
    expected = [
        f"| `{key}` | {' | '.join(shown(value_of(each, key)) for each in presets)} | {field.description} |"
        for key, field in all_settings()
    ]
    written = re.findall(r"^\| `.*", (ROOT / "docs" / "settings.md").read_text(), re.MULTILINE)
    assert written == expected, "the rows should be:\n" + "\n".join(expected)


def test_every_shipped_configuration_is_a_row_of_the_paper():
    sets = ("voc-6x2", "voc-all", "object-discovery")
    rows = {row.name for name in sets for row in read_rows([ROOT / "configs"], name)}
    assert len(rows) == len(list((ROOT / "configs").rglob("*.toml")))
