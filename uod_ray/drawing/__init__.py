"""Pictures of a run's graph and of its matches, made from its thumbnails."""
