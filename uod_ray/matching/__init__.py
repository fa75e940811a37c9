"""Region matching (Vo et al., CVPR 2019): from two images' regions to the sparse score matrix S_ij."""
