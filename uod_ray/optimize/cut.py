"""Maximise the Lagrangian, a supermodular cubic function, by an s-t minimum cut (Vo et al., CVPR 2019).

The paper's appendix gives each cubic term a node and three arcs. Here the terms of one edge and one row share
an auxiliary node, the hub, which stands for e_ij * x_i^k. Each term is one arc from that hub to its column.

A variable costs its multiplier. Weights and costs are whole numbers of a small unit, so the flow is exact.
The smallest maximiser is then unique, and does not depend on the flow that the search starts from.
"""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.jit import kernel
from uod_ray.optimize.network import Network
from uod_ray.optimize.network_process import NetworkProcess
from uod_ray.optimize.primal_dual import ONE, Duals
from uod_ray.optimize.terms import Terms, term_weights

NODE_BYTES, ARC_BYTES = 48, 64
"""PyMaxflow's memory for a node, and for an arc with its reverse."""
MAX_ARCS = 2**30 - 1
"""PyMaxflow counts arcs and their reverses in a C int."""
BATCH_ARCS = 250_000
UNLIMITED = 2.0**52


def weight_unit(terms: Terms) -> float:
    """A millionth of the mean weight. Weights are rounded up to it, so that bounds stay valid."""
    return float(term_weights(terms).sum()) / (3 * terms.size) / 2**20


@dataclass(frozen=True)
class Core:
    """The variables that peeling leaves, and the size of their graph."""

    kept: Flags
    pair_terms: Indices
    """(P,). The terms that are left of each pair."""
    pair_hubs: Indices

    @property
    def nodes(self) -> int:
        return int(self.kept.sum() + self.pair_hubs.sum())

    @property
    def pair_arcs(self) -> Indices:
        return self.pair_terms + 2 * self.pair_hubs

    @property
    def bytes(self) -> int:
        return NODE_BYTES * self.nodes + ARC_BYTES * int(self.pair_arcs.sum())

    def fits(self, budget: int) -> bool:
        return self.bytes <= budget and int(self.pair_arcs.sum()) <= MAX_ARCS


def peel(terms: Terms, unit: float, least_costs: Doubles) -> Core:
    """Set aside variables that are 0 in the smallest maximiser, at these costs and all above.

    A variable whose terms weigh no more than it costs is 0. That removes its terms from others in turn,
    as in the peeling of a k-core.
    """
    costs = np.rint(least_costs / unit)
    kept = np.ones(terms.variables.size, np.bool_)
    while True:
        before, kept = kept.sum(), _kept_weights(terms, unit, kept) > costs
        # The last rounds remove too little to pay for a pass over the scores.
        if kept.sum() >= 0.995 * before:
            return Core(kept, *_count(terms, kept))


class Graph:
    """A core, built in `network`. The first cut starts from the flow that `duals` stand for.

    The sink's side of the cut is the variables that are 1: PyMaxflow keeps that side smallest.
    """

    def __init__(
        self, terms: Terms, unit: float, core: Core, duals: Duals, network: Network | NetworkProcess
    ) -> None:
        self._variables, self._unit, self._kept, self._network = terms.variables, unit, core.kept, network
        arcs, hub = core.pair_arcs, int(core.kept.sum())
        self._loads = np.zeros(hub)
        self._costs: Doubles | None = None
        network.reset(core.nodes, int(arcs.sum()))
        node_of = np.where(core.kept, np.cumsum(core.kept) - 1, -1)
        batches = np.flatnonzero(np.diff(np.cumsum(arcs) // BATCH_ARCS)) + 1
        for pairs in np.split(np.arange(len(arcs)), batches):
            if size := int(arcs[pairs].sum()):
                network.add_arcs(*_arcs(terms, unit, duals, node_of, pairs, hub, size, self._loads))
            hub += int(core.pair_hubs[pairs].sum())

    def maximize(self, costs: Doubles) -> tuple[Flags, float]:
        """The smallest z that maximises the objective less `costs @ z`, and a bound on the relaxed optimum.

        No variable's cost may be below the one that the core was peeled with.
        """
        prices = np.rint(costs / self._unit)
        z, profit = np.zeros_like(self._kept), 0.0
        if len(self._loads):
            previous, self._costs = self._costs, prices[self._kept]
            if previous is None:
                flow, z[self._kept] = self._network.cut(self._costs, self._loads)
            else:
                flow, z[self._kept] = self._network.cut(self._costs - previous, np.zeros_like(previous))
            profit = self._loads.sum() - flow
        # The objective of any z is its profit plus its costs, and each has its maximum.
        return z, float((profit + self._variables.linear_maximum(prices)) * self._unit)


@kernel()
def _kept_weights(terms: Terms, unit: float, kept: Flags) -> Doubles:
    """For each variable, the weight in units of its terms whose three variables are all kept."""
    problem, weights = terms.problem, np.zeros(len(kept))
    for pair in range(len(terms.lengths)):
        edges = [edge for edge in terms.variables.edges[pair] if edge >= 0 and kept[edge]]
        if not edges:
            continue
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        first = problem.starts[pair]
        rows, columns, scores = problem.rows[first:], problem.columns[first:], problem.scores[first:]
        kept_i, kept_j, weights_i, weights_j = kept[i:], kept[j:], weights[i:], weights[j:]
        total = 0.0
        for entry in range(terms.lengths[pair]):
            row, column = rows[entry], columns[entry]
            weight = np.ceil(scores[entry] / unit) * (kept_i[row] & kept_j[column])
            weights_i[row] += len(edges) * weight
            weights_j[column] += len(edges) * weight
            total += weight
        for edge in edges:
            weights[edge] = total
    return weights


@kernel()
def _count(terms: Terms, kept: Flags) -> tuple[Indices, Indices]:
    """The number of terms and of hubs that are left in each pair."""
    problem = terms.problem
    pair_terms, pair_hubs = np.zeros_like(terms.lengths), np.zeros_like(terms.lengths)
    last_seen = np.full(len(kept), -1)
    for pair in range(len(terms.lengths)):
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        edges = len([edge for edge in terms.variables.edges[pair] if edge >= 0 and kept[edge]])
        for entry in range(problem.starts[pair], problem.starts[pair] + terms.lengths[pair]):
            row = i + problem.rows[entry]
            if edges and kept[row] and kept[j + problem.columns[entry]]:
                pair_terms[pair] += edges
                pair_hubs[pair] += edges * (last_seen[row] != pair)
                last_seen[row] = pair
    return pair_terms, pair_hubs


@kernel()
def _arcs(
    terms: Terms,
    unit: float,
    duals: Duals,
    node_of: Indices,
    pairs: Indices,
    first_hub: int,
    size: int,
    loads: Doubles,
) -> tuple[Indices, Indices, Doubles, Doubles]:
    """The variables, hubs, and capacities to and from the hubs, of the `size` arcs of some pairs.

    Each term's weight is already divided among its variables by its duals, and added to their `loads`.
    The capacities are what is left to move.
    """
    problem = terms.problem
    variables, hubs = np.empty(size, np.int64), np.empty(size, np.int64)
    to_hub, from_hub = np.full(size, UNLIMITED), np.zeros(size)
    row_arcs = np.empty(2**16, np.int64)
    arc, hub = 0, first_hub
    for pair in pairs:
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        for side in range(2):
            edge, first_term = terms.variables.edges[pair, side], terms.firsts[pair]
            if edge < 0 or node_of[edge] < 0:
                continue
            if side and problem.directions[pair, 0]:
                first_term += terms.lengths[pair]
            row_arcs[: problem.offsets[problem.pairs[pair, 0] + 1] - i] = -1
            for place in range(terms.lengths[pair]):
                entry, term = problem.starts[pair] + place, first_term + place
                row, column = problem.rows[entry], problem.columns[entry]
                if node_of[i + row] < 0 or node_of[j + column] < 0:
                    continue
                if row_arcs[row] < 0:
                    row_arcs[row] = arc
                    variables[arc], variables[arc + 1] = node_of[i + row], node_of[edge]
                    hubs[arc] = hubs[arc + 1] = hub
                    arc, hub = arc + 2, hub + 1
                weight = np.ceil(problem.scores[entry] / unit)
                on_row = np.floor(weight * duals[0, term] / ONE)
                on_both = np.floor(weight * (duals[0, term] + duals[1, term]) / ONE)
                from_hub[row_arcs[row]] += on_row
                from_hub[row_arcs[row] + 1] += weight - on_both
                variables[arc], hubs[arc] = node_of[j + column], hubs[row_arcs[row]]
                to_hub[arc], from_hub[arc] = weight - (on_both - on_row), on_both - on_row
                arc += 1
    for arc in range(size):
        loads[variables[arc]] += from_hub[arc]
    return variables, hubs, to_hub, from_hub
