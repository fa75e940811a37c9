"""The paper's method: from proposals to the regions and edges that the optimisation chooses."""
