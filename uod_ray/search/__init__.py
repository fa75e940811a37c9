"""Searching a run's objects with a picture."""
