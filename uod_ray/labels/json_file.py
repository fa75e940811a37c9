"""Parse JSON of bounded depth, and take values from it that may be of any type."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_NESTING

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SCAN_CHARACTERS = 2**20


def parse_json(text: str, source: str, condense: Callable[[dict[str, Any]], object] | None = None) -> object:
    """The content. `condense` replaces each object as soon as it is parsed."""
    _check_nesting(text, source)
    try:
        return json.loads(text, object_hook=condense, strict=False)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        where = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: is not valid JSON: {error.msg}") from None
    except ValueError:
        raise InputError(f"{source}: holds a number with thousands of digits") from None
    except MemoryError:
        raise InputError(f"{source}: is too large for this machine's memory") from None


def as_dict(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _check_nesting(text: str, source: str) -> None:
    """Count open brackets outside strings, a piece at a time, since the parser has no limit to set."""
    depth, quotes, escape = 0, 0, b""
    for start in range(0, len(text), _SCAN_CHARACTERS):
        piece = escape + text[start : start + _SCAN_CHARACTERS].encode("ascii", "replace")
        piece = piece.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        escape = b"\\" if piece.endswith(b"\\") else b""
        marks = np.frombuffer(b" " + piece.translate(None, _NOT_STRUCTURE), np.uint8)
        quoted = (quotes + np.cumsum(marks == ord('"'))) % 2
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = depth + np.cumsum(steps * (1 - quoted))
        if depths.max() > MAX_NESTING:
            raise InputError(f"{source}: is nested deeper than the limit of {MAX_NESTING} levels")
        depth, quotes = int(depths[-1]), int(quoted[-1])
