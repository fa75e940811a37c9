"""Benchmark sets, and the paper's tables."""
