"""Solve the concave relaxation of Vo et al. (CVPR 2019, sections 2.2 to 2.4), and give its duality gap."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Floats
from uod_ray.optimize.guided import GuidedSubgradient, affordable_guided_cuts, plan_levels
from uod_ray.optimize.network import Network
from uod_ray.optimize.network_process import CutAbandoned, NetworkProcess
from uod_ray.optimize.primal_dual import Duals, Iterate, LocalObjective, Objective, PrimalDual, first_iterate
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.subgradient import (
    Cuts,
    Dual,
    GraphTooLarge,
    Subgradient,
    affordable_cuts,
    cold_dual,
    warm_dual,
    warm_multipliers,
)
from uod_ray.optimize.terms import Terms, cubic_terms
from uod_ray.optimize.variables import Variables

Solver = Literal["subgradient", "primal-dual"]
State = dict[str, NDArray[Any]]

GAP = 0.001
"""The primal-dual method stops at this relative duality gap."""
LOOP_GAP, LEAST_CUTS = 0.008, 15
"""The subgradient loop stops at this gap, once its average holds this many cuts."""
MEASURE_EVERY = 10
"""Measuring that gap costs about one iteration."""


@dataclass(frozen=True)
class SolverStep:
    """The progress of a solver: `done` of at most `total` iterations."""

    solver: Solver
    done: int
    total: int
    gap: float | None
    """The relative duality gap when it was last measured."""
    state: Callable[[], State]
    """Gives the arrays to pass as `resume`. They are views, valid until the solver goes on."""


@dataclass(frozen=True)
class RelaxedSolution:
    """Fractional `x` and `e` (P, 2) that are feasible. The relaxed optimum lies from `value` to `bound`."""

    x: Floats
    e: Floats
    solver: Solver
    """The one whose solution this is."""
    cuts: int
    value: float
    bound: float
    note: str | None
    """Why the solver that was asked for did not finish, or did not give the solution."""
    history: list[dict[str, Any]]
    """The solver, iteration, value and least bound so far, at each measurement."""


def relative_gap(value: float, bound: float) -> float:
    return (bound - value) / bound if bound else 0.0


def solver_bytes(problem: Problem, entries: int | None) -> int:
    """The memory of `relax` beside the max-flow graph: scores, dual variables, and arrays as long as z."""
    return 8 * len(problem.scores) + 4 * problem.terms(entries) + 128 * (problem.regions + problem.pairs.size)


def relax(
    problem: Problem,
    nu: int,
    tau: int,
    *,
    solver: Solver,
    warm_start: bool,
    iterations: int,
    cuts: int,
    graph_bytes: int,
    cut_seconds: float | None = None,
    entries: int | None = None,
    threads: int = 1,
    resume: State | None = None,
    on_step: Callable[[SolverStep], None] = lambda step: None,
) -> RelaxedSolution:
    """Maximise the relaxed objective with at most `nu` regions and `tau` neighbours for each image.

    The primal-dual method does at most `iterations`. The subgradient loop does at most `cuts`. With
    `warm_start` it starts from that method's multipliers, and its cuts are guided by that method's solution
    if that is good enough. The loop's average is the solution if it converges, or if it started cold and did
    all its cuts. Otherwise the better of both solvers' solutions is kept, with a note. The loop ends early
    where a graph exceeds `graph_bytes`, or a cut `cut_seconds`.

    Only the leading `entries` scores of each pair count. Neither `threads`, nor stopping after any
    step and passing its state as `resume`, changes the result. The arrays of `resume` are taken over.
    Raises RunError if the max-flow process, which `cut_seconds` asks for, dies.
    """
    if solver not in get_args(Solver):
        raise ValueError(f"solver must be one of {get_args(Solver)}, not {solver!r}")
    if min(nu, tau, iterations, cuts, threads, 1 if entries is None else entries) < 1:
        raise ValueError("nu, tau, iterations, cuts, entries and threads must be at least 1")
    terms = cubic_terms(problem, nu, tau, entries)
    if terms.size == 0:
        x, e = terms.variables.split(terms.variables.feasible(np.ones(terms.variables.size, np.float32)))
        return RelaxedSolution(x, e, solver, 0, 0.0, 0.0, "there are no scores to optimise", [])
    progress = _Progress.begin(terms.variables, resume)
    objective = LocalObjective(terms, threads, progress.duals)
    progress.duals, stopped = objective.duals, None
    if solver == "subgradient":
        with nullcontext(Network()) if cut_seconds is None else NetworkProcess(cut_seconds) as network:
            if warm_start:
                _run_primal_dual(objective, progress, iterations, on_step)
            progress.loop = progress.loop or (
                warm_dual(terms, progress.iterate) if warm_start else cold_dual(terms)
            )
            search = 0 if warm_start else cuts // 2
            cutter = Cuts(terms, objective.duals, graph_bytes, network)
            if warm_start:
                loop, cuts = _warm_loop(terms, progress, cutter, cuts)
            else:
                loop = Subgradient(terms, search, cutter)
            stopped = _run_subgradient(loop, objective, progress, search, cuts, on_step)
        if stopped is None and (not warm_start or progress.loop_converged(search)):
            return progress.result(progress.loop.average(terms), "subgradient", None)
        stopped = stopped or f"the loop had not converged at cut {cuts}, its last"
    _run_primal_dual(objective, progress, iterations, on_step)
    if progress.loop and progress.value("subgradient") > progress.value("primal-dual"):
        return progress.result(progress.loop.average(terms), "subgradient", stopped)
    return progress.result(terms.variables.feasible(progress.iterate.z), "primal-dual", stopped)


def relax_by_primal_dual(
    objective: Objective,
    iterations: int,
    resume: State | None = None,
    on_step: Callable[[SolverStep], None] = lambda step: None,
) -> RelaxedSolution:
    """As `relax`, for scores that lie elsewhere. The states lack the dual variables, which lie there too."""
    progress = _Progress.begin(objective.variables, resume)
    _run_primal_dual(objective, progress, iterations, on_step)
    return progress.result(objective.variables.feasible(progress.iterate.z), "primal-dual", None)


class _Record(NamedTuple):
    solver: Solver
    iteration: int
    value: float
    bound: float
    """The least that either solver has seen."""


@dataclass
class _Progress:
    """What both solvers have done so far."""

    variables: Variables
    iterate: Iterate
    duals: Duals | None = None
    loop: Dual | None = None
    iterations: int = 0
    records: list[_Record] = field(default_factory=list)

    @classmethod
    def begin(cls, variables: Variables, state: State | None) -> "_Progress":
        if not state:
            return cls(variables, first_iterate(variables))
        state = {name: np.require(array, requirements=["C", "A", "W"]) for name, array in state.items()}

        def arrays(prefix: str) -> State:
            return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}

        iterate, loop = Iterate(**arrays("iterate_")), arrays("loop_")
        if (iterate.z.shape, iterate.multipliers.shape) != ((variables.size,), variables.limits.shape):
            raise ValueError("the state to resume belongs to another problem")
        records = [
            _Record(get_args(Solver)[int(solver)], int(iteration), value, bound)
            for solver, iteration, value, bound in state["records"].reshape(-1, 4).tolist()
        ]
        done = int(state["iterations"][0])
        return cls(variables, iterate, state.get("duals"), Dual(**loop) if loop else None, done, records)

    def state(self) -> State:
        records = [(get_args(Solver).index(solver), *numbers) for solver, *numbers in self.records]
        state = {"iterations": np.array([self.iterations]), "records": np.array(records, np.float64).ravel()}
        state |= {f"iterate_{name}": array for name, array in vars(self.iterate).items()}
        if self.duals is not None:
            state["duals"] = self.duals
        if self.loop:
            state |= {f"loop_{name}": array for name, array in vars(self.loop).items()}
        return state

    def of(self, solver: Solver) -> list[_Record]:
        return [record for record in self.records if record.solver == solver]

    def value(self, solver: Solver) -> float:
        return records[-1].value if (records := self.of(solver)) else -np.inf

    def record(self, solver: Solver, iteration: int, value: float, bound: float) -> None:
        least = min([bound, *(record.bound for record in self.records)])
        # At an exact optimum, rounding can put the value a hair above the bound.
        self.records.append(_Record(solver, iteration, min(value, least), least))

    def gap(self) -> float | None:
        if not self.records:
            return None
        return relative_gap(self.records[-1].value, self.records[-1].bound)

    def within(self, solver: Solver, gap: float) -> bool:
        return any(bound - value <= gap * bound for _, _, value, bound in self.of(solver)[-1:])

    def loop_converged(self, search: int) -> bool:
        return len(self.of("subgradient")) >= search + LEAST_CUTS and self.within("subgradient", LOOP_GAP)

    def result(self, z: Floats, solver: Solver, stopped: str | None) -> RelaxedSolution:
        """`stopped` says why the loop did not converge."""
        value = self.value(solver)
        bound = max(value, self.records[-1].bound)
        note = stopped and f"kept the {solver} solution, the best so far: {stopped}"
        cuts, history = len(self.of("subgradient")), [record._asdict() for record in self.records]
        return RelaxedSolution(*self.variables.split(z), solver, cuts, value, bound, note, history)


def _run_primal_dual(
    objective: Objective, progress: _Progress, iterations: int, on_step: Callable[[SolverStep], None]
) -> None:
    if progress.iterations >= iterations or progress.within("primal-dual", GAP):
        return
    method, variables = PrimalDual(objective), objective.variables
    while progress.iterations < iterations and not progress.within("primal-dual", GAP):
        progress.iterations = done = progress.iterations + 1
        if done % MEASURE_EVERY and done < iterations:
            method.advance(progress.iterate)
        else:
            bound = variables.linear_maximum(method.advance(progress.iterate))
            value = objective.value(variables.feasible(progress.iterate.z))
            progress.record("primal-dual", done, value, bound)
        on_step(SolverStep("primal-dual", done, iterations, progress.gap(), progress.state))


def _warm_loop(
    terms: Terms, progress: _Progress, cutter: Cuts, cuts: int
) -> tuple[Subgradient | GuidedSubgradient, int]:
    """The loop that suits the warm start, and how many of `cuts` it can afford."""
    if not progress.within("primal-dual", LOOP_GAP):  # its level sets would mislead the cuts
        return Subgradient(terms, 0, cutter), affordable_cuts(cuts, terms.size)
    cuts = min(cuts, max(LEAST_CUTS, affordable_guided_cuts(terms.size, progress.iterations)))
    # The levels may lose half of what the warm start has to spare. The other half is left for the cuts.
    _, _, value, bound = progress.of("primal-dual")[-1]
    target = (value + (1 - LOOP_GAP) * bound) / 2
    z = terms.variables.feasible(progress.iterate.z)
    levels = plan_levels(terms, z, warm_multipliers(terms, progress.iterate), target, LEAST_CUTS, cuts)
    return GuidedSubgradient(terms, levels, cutter), cuts


def _run_subgradient(
    loop: Subgradient | GuidedSubgradient,
    objective: Objective,
    progress: _Progress,
    search: int,
    cuts: int,
    on_step: Callable[[SolverStep], None],
) -> str | None:
    """Cut until the loop converges or has done `cuts`. Returns why, if it had to stop before."""
    assert progress.loop
    for done in range(len(progress.of("subgradient")), cuts):
        if progress.loop_converged(search):
            break
        try:
            z, bound = loop.advance(progress.loop, done)
        except (GraphTooLarge, CutAbandoned) as reason:
            return f"at cut {done + 1}, {reason}"
        progress.record("subgradient", done + 1, objective.value(z), bound)
        on_step(SolverStep("subgradient", done + 1, cuts, progress.gap(), progress.state))
    return None
