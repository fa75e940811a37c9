"""Pretrained models behind one protocol, their weights, and a trained detector applied to pixels."""
