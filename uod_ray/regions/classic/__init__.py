"""The paper's proposals and descriptors, from pixels alone."""
