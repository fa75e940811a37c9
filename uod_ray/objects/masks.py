COARSE = 16


def coarse_masks(t, b): ...
