"""From the optimised x and e to ranked objects, groups and masks."""
