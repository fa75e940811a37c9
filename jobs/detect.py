"""The entry point for `ray job submit`. It takes the arguments of `uod-ray detect`."""

import sys

from uod_ray.cli import main

if __name__ == "__main__":
    main(["detect", *sys.argv[1:]])
