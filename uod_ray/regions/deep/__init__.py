"""Proposals and descriptors from pretrained networks."""
