"""The files that the page loads as it needs them, and how columns are written into them.

A page opened from disk may not fetch a file, but it may run one. A piece is therefore a script of one call,
whose argument is JSON. scripts/pieces.js reads it.
"""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.store.location import PARTIAL, Location

PAGE, FOLDER = "report.html", "report"
Column: TypeAlias = np.ndarray | pa.Array | pa.ChunkedArray
Piece = dict[str, tuple[str, str]]
"""Each column's type and content."""

_OWN_FILE = re.compile(r"[0-9a-f]{16}\.(js|jpg|webp)|\..*" + re.escape(PARTIAL))
"""With what a write left that was killed."""


def digest(*parts: bytes | memoryview) -> str:
    """A name for this content."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part)
    return state.hexdigest()[:16]


def encode(columns: Mapping[str, Column]) -> Piece:
    """Numbers as the base64 of a typed array, and strings as one text with NUL between them."""
    return {name: _numbers(c) if isinstance(c, np.ndarray) else _texts(c) for name, c in columns.items()}


def _numbers(column: np.ndarray) -> tuple[str, str]:
    kind, dtype = ("real", "<f8") if column.dtype.kind == "f" else ("integer", "<i4")
    return kind, base64.b64encode(column.astype(dtype).tobytes()).decode()


def _texts(column: pa.Array | pa.ChunkedArray) -> tuple[str, str]:
    strings = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    strings = pc.replace_substring(strings.cast(pa.large_string()).fill_null(""), "\0", "\ufffd")
    whole = pa.LargeListArray.from_arrays([0, len(strings)], strings)
    return "text", pc.binary_join(whole, pa.scalar("\0", pa.large_string()))[0].as_py()


class PieceFolder:
    """The run's `report` folder. Files are named by content, so one that is there is not written again."""

    def __init__(self, run: Location) -> None:
        self._location = run / FOLDER
        self._present = set(self._location.children())
        self._wanted: set[str] = set()

    def keep(self, name: str) -> bool:
        """Spare the file from `sweep`. Returns whether it is there."""
        self._wanted.add(name)
        return name in self._present

    def write(self, name: str, content: bytes) -> None:
        if not self.keep(name):
            (self._location / name).write(content)
            self._present.add(name)

    def write_piece(self, piece: Piece) -> str:
        """Returns the name under which the page asks for it."""
        content = json.dumps(piece, separators=(",", ":")).encode()
        name = digest(content)
        self.write(f"{name}.js", b'deliverPiece("%b",%b);\n' % (name.encode(), content))
        return name

    def sweep(self) -> None:
        """Delete what only earlier reports needed."""
        for name in filter(_OWN_FILE.fullmatch, self._present - self._wanted):
            (self._location / name).remove()
