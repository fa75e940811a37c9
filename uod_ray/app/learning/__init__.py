"""The models that `label` runs in its own process, while the user works."""
