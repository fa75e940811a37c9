import os
import signal
import threading

import numpy as np
import psutil
import pytest

from tests.optimize.problems import thin_problem
from tests.running import max_flow_processes
from uod_ray.errors import RunError
from uod_ray.optimize.network_process import NetworkProcess
from uod_ray.optimize.relaxation import relax


def solve(**options):
    settings = {"solver": "subgradient", "warm_start": True, "iterations": 50, "graph_bytes": 2**30}
    return relax(thin_problem(0), 5, 2, **{**settings, "cuts": 20, **options})


def hang_after_two_cuts(step):
    if (step.solver, step.done) == ("subgradient", 2):
        (child,) = max_flow_processes()
        child.suspend()


@pytest.fixture(autouse=True)
def no_process_is_left():
    yield
    assert not max_flow_processes()


def test_the_process_does_not_change_a_bit():
    np.testing.assert_equal(vars(solve(cut_seconds=1e300)), vars(solve()))


@pytest.mark.parametrize("warm_start", [True, False])
def test_a_cut_that_cannot_be_in_time_leaves_the_primal_dual_solution(warm_start):
    relaxed = solve(cut_seconds=1e-9, warm_start=warm_start, iterations=1)
    assert "abandoned after 1e-09 s" in relaxed.note
    np.testing.assert_array_equal(relaxed.x, solve(solver="primal-dual", iterations=1).x)


def test_ctrl_c_ends_a_cut_that_hangs():
    def interrupt_the_third_cut(step):
        hang_after_two_cuts(step)
        if (step.solver, step.done) == ("subgradient", 2):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(cut_seconds=600, on_step=interrupt_the_third_cut)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_failed_allocation_is_our_own_error():
    with NetworkProcess(600) as network:
        network.reset(2, 2)
        (child,) = max_flow_processes()
        child.rlimit(psutil.RLIMIT_AS, (child.memory_info().vms + 2**26,) * 2)
        with pytest.raises(RunError, match=r"lack of memory.*optimize\.graph_gib"):
            network.reset(10, 10**8)
