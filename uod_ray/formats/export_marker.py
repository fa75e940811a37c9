"""The marker in an export's folder: a line for each of its files, with the path, a tab and the SHA-256.

A path is relative to the marker's folder. One that holds a control character, or starts with a quote, is
written as a JSON string. A line may lack the digest, and a path may have several lines.
"""

import json
from collections.abc import Iterator
from contextlib import suppress


def marker_line(path: str, digest: str) -> bytes:
    is_plain = path.isprintable() and not path.startswith('"')
    return f"{path if is_plain else json.dumps(path)}\t{digest}\n".encode()


def read_marker(content: bytes) -> Iterator[tuple[str, str]]:
    """Each line's path and digest. The digest is empty where none was recorded."""
    for line in content.decode("utf-8-sig", "replace").split("\n"):
        path, _, digest = line.removesuffix("\r").partition("\t")
        if path.startswith('"'):
            with suppress(ValueError):
                path = json.loads(path)
        if path:
            yield path, digest
