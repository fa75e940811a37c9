"""The order of class names, and names that may be one class spelled twice."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key by which numbers count as numbers: 1, 2, 10, and `c2` before `c10`."""
    parts = re.split(r"([0-9]+)", name)
    # Of two numbers without leading zeros, the longer is the larger.
    keys = [
        (len(part.lstrip("0")), part.lstrip("0")) if at % 2 else (0, part) for at, part in enumerate(parts)
    ]
    return keys, name


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """Each set of names that differ only in letter case, full-width letters or a closing period."""
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    return [some for some in spellings.values() if len(some) > 1]
