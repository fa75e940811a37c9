"""CorLoc as Vo et al. (CVPR 2019) report it, with the relaxation and the ensemble."""

PAPER_CORLOC = {
    ("voc-6x2", "separate"): 69.4,
    ("voc-6x2", "mixed"): 59.3,
    ("voc-all", "separate"): 39.2,
    ("voc-all", "mixed"): 38.5,
    ("object-discovery", "separate"): 85.8,
    ("object-discovery", "mixed"): 80.8,
}
