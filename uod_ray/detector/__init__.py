"""A small detector on frozen DINOv2 tokens: its inputs, its network, training and prediction."""
