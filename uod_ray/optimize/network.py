"""A flow network for repeated minimum cuts: Boykov-Kolmogorov max-flow (PAMI 2004), through PyMaxflow.

Each cut continues from the last one's flow and search trees (Kohli and Torr, ICCV 2005). Run as a script,
this file serves a `NetworkProcess`. It imports nothing of the package, so that it starts at once.
"""

import ctypes
import pickle
import signal
import sys

import maxflow
import numpy as np
from numpy.typing import NDArray

_PR_SET_PDEATHSIG = 1


class Network:
    """Only its first nodes are joined to the terminals, and only those capacities change between cuts."""

    def reset(self, nodes: int, arcs: int) -> None:
        """Begin a new graph, with room for `arcs`."""
        self._graph = None  # frees the old one first
        self._graph = maxflow.Graph[float](nodes, arcs)
        self._graph.add_nodes(nodes)
        self._solved = False

    def add_arcs(
        self,
        tails: NDArray[np.int64],
        heads: NDArray[np.int64],
        forward: NDArray[np.float64],
        backward: NDArray[np.float64],
    ) -> None:
        assert self._graph is not None
        self._graph.add_edges(tails, heads, forward, backward)

    def cut(self, source: NDArray[np.float64], sink: NDArray[np.float64]) -> tuple[float, NDArray[np.bool_]]:
        """Add to the first nodes' terminal capacities. Returns the flow, and which are on the sink's side."""
        assert self._graph is not None
        nodes = np.arange(len(source))
        self._graph.add_grid_tedges(nodes, source, sink)
        if self._solved:
            self._graph.mark_grid_nodes(nodes)
        flow, self._solved = self._graph.maxflow(reuse_trees=self._solved), True
        return float(flow), self._graph.get_grid_segments(nodes)


def _serve() -> None:
    """Answer pickled calls on standard input until it is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends us
    if sys.platform == "linux":  # a parent that is killed must not leave a cut running
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    network, requests, answers = Network(), sys.stdin.buffer, sys.stdout.buffer
    while True:
        try:
            method, *arguments = pickle.load(requests)
        except EOFError:
            return
        pickle.dump(getattr(network, method)(*arguments), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    _serve()
