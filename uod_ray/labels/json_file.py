"""Parse JSON, and take values from it that may be of any type."""

import json
from collections.abc import Callable
from typing import Any

from uod_ray.errors import InputError


def parse_json(
    text: str, source: str, condense: Callable[[dict[str, Any]], object] | None = None, first_line: int = 1
) -> object:
    """The content. `condense` replaces each object as soon as it is parsed.

    Nesting that is too deep for Python raises RecursionError, here or when a value is used.
    """
    try:
        return json.loads(text, object_hook=condense, strict=False)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        where = f"{source}, line {first_line + error.lineno - 1}, column {error.colno}"
        raise InputError(f"{where}: is not valid JSON: {error.msg}") from None
    except ValueError:
        raise InputError(f"{source}: holds a number with thousands of digits") from None
    except MemoryError:
        raise InputError(f"{source}: is too large for this machine's memory") from None


def as_dict(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []
