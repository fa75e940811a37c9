import re

import numpy as np
import pytest

from tests.pipeline.small import write_labels
from uod_ray import Config, detect, learn
from uod_ray.errors import InputError
from uod_ray.pipeline import memory


def test_voc_all_mixed_is_admitted_on_a_24_gib_node():
    assert "3550 images" in memory.check(Config(cluster={"driver_gib": 24}), 3550)


@pytest.mark.parametrize(("images", "gib", "graph"), [(20_000, 8, "auto"), (3550, 4, "auto"), (1000, 3, 2)])
def test_each_setting_that_a_refusal_names_does_fit(images, gib, graph):
    with pytest.raises(InputError, match=f"{images} images need") as refusal:
        memory.check(Config(cluster={"driver_gib": gib}, optimize={"graph_gib": graph}), images)
    solver = dict(re.findall(r"(optimize.relaxation)=(\S+)", str(refusal.value)))
    ways = re.findall(r"(\w+\.\w+)=([\d.]+)", str(refusal.value))
    assert ways
    for key, value in ways:
        number = float(value) if "." in value else int(value)
        memory.check(Config(cluster={"driver_gib": gib}, **solver, **{key: number}), images)


def needs(*arguments, **settings):
    line = memory.check(Config(cluster={"driver_gib": 1000}, **settings), *arguments)
    return float(re.search(r"need up to ([\d.]+)", line)[1])


def test_scores_over_the_budget_count_only_where_their_actors_share_the_machine():
    assert needs(50_000, None, False) < 24 < 50_000 * 100 * 1000 * 8 / 2**30 < needs(50_000, None, True)


def test_the_users_boxes_and_a_plug_ins_count():
    given = dict.fromkeys(map(str, range(2000)), np.zeros((10_000, 4)))
    plug_in = needs(2000, proposals={"method": "mine:Boxes"})
    assert plug_in > needs(2000, given) > needs(2000) + 2000 * 10_000 * 32 / 2**30


def test_a_plug_in_that_might_not_fit_is_admitted_with_its_limit():
    config = Config("deep", proposals={"method": "mine:Boxes"}, cluster={"driver_gib": 16})
    whole = Config("deep", **config.changes, optimize={"block_images": 0})
    assert re.search(r"up to 16.0 of .* at most \d{3} boxes each", memory.check(whole, 100_000))


def test_in_blocks_the_driver_needs_only_a_row_for_each_image():
    config = Config("deep", cluster={"driver_gib": 16})
    assert memory.check(config, 5_000_000).endswith("in blocks")
    with pytest.raises(InputError, match="use a larger node, or split the collection"):
        memory.check(config, 20_000_000)


def test_learn_and_detect_are_refused_before_they_make_a_run(taught, drawings, tmp_path):
    examples, config = (
        write_labels(tmp_path / "examples.csv", drawings[1]),
        Config(cluster={"driver_gib": 0.1}),
    )
    with pytest.raises(InputError, match=r"of the driver's 0\.1 GiB"):
        learn(drawings[0], tmp_path / "run", config, examples=examples)
    with pytest.raises(InputError, match=r"of the driver's 0\.1 GiB"):
        detect(drawings[0], tmp_path / "run", config, model=taught[0].location.path)
    assert not (tmp_path / "run").exists()
