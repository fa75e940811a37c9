"""The entry point for `ray job submit`. It takes the arguments of `uod-ray sweep`."""

import sys

from uod_ray.cli import main

if __name__ == "__main__":
    main(["sweep", *sys.argv[1:]])
