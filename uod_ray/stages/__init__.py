"""The pipeline's stages, one to a file."""
