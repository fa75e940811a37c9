"""A collection above `optimize.block_images`, as many problems that workers solve."""
