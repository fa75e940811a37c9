"""Print each base dependency of pyproject.toml, pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

for requirement in tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]:
    pinned, bounds = re.subn(r">=([\w.]+)[^;]*", r"==\1", requirement, count=1)
    if not bounds:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound")
    print(pinned)
