"""The plug-in protocols, our own methods, and model weights."""
