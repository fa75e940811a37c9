"""The entry point for `ray job submit`. It takes the arguments of `uod-ray learn`."""

import sys

from uod_ray.cli import main

if __name__ == "__main__":
    main(["learn", *sys.argv[1:]])
