"""Training a detector, from examples or from the optimisation's regions, and applying it."""
