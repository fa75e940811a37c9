import pytest

from uod_ray import activity
from uod_ray.errors import RunError
from uod_ray.execution import placement
from uod_ray.execution.placement import Node, Request, Wait

HEAD, SMALL, LARGE, CARD = Node("h", 0, 1, 64), Node("s", 4, 0, 2), Node("l", 4, 0, 16), Node("c", 2, 1, 5)


@pytest.mark.parametrize(
    ("asked", "nodes", "fitted"),
    [
        (Request(8), [HEAD, SMALL, LARGE], Request(8)),
        (Request(8), [HEAD, SMALL], Request(2)),
        (Request(8, 0.25), [LARGE, CARD], Request(5, 0.25)),
        (Request(8, 0.25), [HEAD, LARGE], Request(8)),
        (Request(8), [HEAD], Request(8)),
        (Request(8), [SMALL, CARD._replace(is_gpu_only=True)], Request(2)),
        (Request(8, 1), [SMALL, CARD._replace(is_gpu_only=True)], Request(5, 1)),
    ],
)
def test_a_request_is_fitted_to_the_nodes_that_have_cpus(asked, nodes, fitted):
    assert asked.fitted(nodes) == fitted


def test_a_wait_for_a_missing_node_ends_sooner_without_an_autoscaler(monkeypatch):
    monkeypatch.setattr(placement, "FIXED_SECONDS", -1)
    with pytest.raises(RunError, match="in vain for a CPU: add one"), Wait() as wait:
        wait.for_new_node("a large CPU", [HEAD._replace(is_scaled=True)], "none")
        assert activity.current().waiting == "a large CPU"
        wait.for_new_node("a CPU", [HEAD], "add one")
    assert activity.current().waiting is None
