"""The released home of the plug-in protocols."""

from uod_ray.methods.plugins import Describer, Proposer

__all__ = ["Describer", "Proposer"]
