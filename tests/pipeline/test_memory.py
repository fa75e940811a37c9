import re

import pytest

from uod_ray import Config
from uod_ray.errors import InputError
from uod_ray.pipeline import memory


def test_voc_all_mixed_is_admitted_on_a_24_gib_node():
    assert "3550 images" in memory.check(Config(cluster={"driver_gib": 24}), 3550)


@pytest.mark.parametrize(("images", "gib"), [(50_000, 24), (3550, 4), (1000, 3)])
def test_each_setting_that_a_refusal_names_does_fit(images, gib):
    with pytest.raises(InputError, match=f"{images} images need") as refusal:
        memory.check(Config(cluster={"driver_gib": gib}), images)
    solver = dict(re.findall(r"(optimize.relaxation)=(\S+)", str(refusal.value)))
    ways = re.findall(r"(\w+\.\w+)=([\d.]+)", str(refusal.value))
    assert ways
    for key, value in ways:
        number = float(value) if "." in value else int(value)
        memory.check(Config(cluster={"driver_gib": gib}, **solver, **{key: number}), images)
