"""The optimisation of Vo et al. (CVPR 2019): from sparse scores to regions x and edges e."""
