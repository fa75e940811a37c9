"""Read CSV tables as spreadsheets save them, and write them so that spreadsheets run nothing."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice

from uod_ray.errors import InputError
from uod_ray.formats.text import lines

Columns = Mapping[str, Sequence[str]]
"""Each column's name, and the headings that stand for it, in lower case without punctuation."""

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_END = "\0"
_FORMULA_STARTS = ("=", "+", "-", "@", "'", "\t", "\r")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' \xa0\u202f\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """The rows under the first line that has all `required` columns. Anything above it is a title."""

    def __init__(
        self, text: str, source: str, required: Columns, optional: Columns | None = None, header: str = ""
    ) -> None:
        """`header` is the line of headings for a text that has none of its own."""
        self._text, self._source = text, source
        found = find_header(header or text, required)
        if found is None:
            raise InputError(f"{source}, line 1: expected a header with the columns {', '.join(required)}")
        self._header_line, self._delimiter, self._headings = found
        self.line = self._header_line = 0 if header else self._header_line
        self.positions = _positions(self._headings, {**required, **(optional or {})})
        for column, position in self.positions.items():
            if self._headings.count(self._headings[position]) > 1:
                raise self.error(f"the column {column} appears twice")

    def __iter__(self) -> Iterator[dict[str, str]]:
        return self.rows()

    def rows(self, reject: Callable[[str, list[str]], None] | None = None) -> Iterator[dict[str, str]]:
        """Each row that is not empty, as trimmed cells by column name. `line` follows along.

        A row with too many cells raises InputError, unless `reject` takes the message and the cells.
        """
        first_heading, width = self._headings[0], len(self._headings)
        for cells in self._records():
            if len(cells) > width and "".join(cells[width:]).strip():
                error = self.error(f"has {len(cells)} cells, but the header has {width}")
                if reject is None:
                    raise error
                reject(str(error), cells)
                continue
            # Tables that were joined end to end repeat their header.
            if cells[0].lower() == first_heading and list(map(heading, cells)) == self._headings:
                continue
            cells += [""] * (width - len(cells))
            yield {column: cells[position].strip() for column, position in self.positions.items()}

    def heading_of(self, column: str) -> str:
        return self._headings[self.positions[column]] if column in self.positions else ""

    def number(self, row: Mapping[str, str], column: str) -> float:
        """A cell's finite value, written with a decimal point or a decimal comma."""
        cell = row[column]
        if _EITHER_WAY.fullmatch(cell) and not self._is_decimal_mark(cell[-4], row):
            raise self.error(f"{column} is {cell}, which may be thousands or a decimal: write it plainly")
        value = parse_number(cell)
        if value is None:
            raise self.error(f"{column} is {cell[:40]!r}, which is not a number")
        return value

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._source}, line {self.line}: {cause}")

    def _is_decimal_mark(self, mark: str, row: Mapping[str, str]) -> bool:
        """Whether the mark in `1.234` or `1,234` is surely not one between thousands."""
        if self._decimal_marks:
            return mark in self._decimal_marks
        usual = "," if self._delimiter == ";" else "."
        # A program that writes three decimals leaves no number without them.
        return mark == usual or sum(bool(_EITHER_WAY.fullmatch(cell)) for cell in row.values()) >= 4

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell, such as `0.125` or `12,5`, shows to be decimal."""
        edge = f'[{self._delimiter}"]'
        sure = r"(?:\d+{0}(?:\d\d?|\d{{4,}})|(?:0|\d{{4,}}){0}\d+)"
        marks = "." if self._delimiter == "," else ".,"
        return {
            mark
            for mark in marks
            if re.search(f"{edge} ?{sure.format(re.escape(mark))}(?:{edge}|$)", self._text, re.M)
        }

    def _records(self) -> Iterator[list[str]]:
        # A quote that is left open swallows the rest of the file, and with it this closing line.
        body = chain(islice(lines(self._text), self._header_line, None), [_END])
        reader = csv.reader(body, delimiter=self._delimiter, skipinitialspace=True)
        self.line = self._header_line + 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    raise self.error("a quote is not closed")
                if "".join(cells).strip():
                    yield cells
                self.line = self._header_line + reader.line_num + 1
        except csv.Error:
            raise self.error("a quote is not closed, or a cell is far too long") from None


def find_header(text: str, required: Columns) -> tuple[int, str, list[str]] | None:
    """The header's line number, the delimiter and the headings, or None where there is no such header."""
    filled = ((number, line) for number, line in enumerate(lines(text[: 2**16]), 1) if line.strip())
    for number, line in islice(filled, _HEADER_WITHIN):
        for delimiter in _DELIMITERS:
            headings = list(
                map(heading, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            )
            if len(_positions(headings, required)) == len(required):
                return number, delimiter, headings
    return None


def heading(cell: str) -> str:
    """A heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", cell.lower())


def parse_number(text: str) -> float | None:
    """The finite value of `12.5`, `12,5`, `1,234.5` or `1.234,5`, or None."""
    try:
        value = float(text)
    except ValueError:
        text = text.strip().replace("\u2212", "-")
        grouped = _GROUPED.fullmatch(text)
        if grouped and not _EITHER_WAY.fullmatch(text):
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return None
    return value if math.isfinite(value) else None


def write_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text can become a formula: a risky cell gets a leading apostrophe."""
    output = io.StringIO()
    # Text is always quoted, so that a semicolon in it cannot start a cell of its own.
    output.write(",".join(header) + "\n")
    csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        map(_guard, row) for row in rows
    )
    return output.getvalue()


def unguard(cell: str) -> str:
    """Take off the apostrophe that keeps a cell from being a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _positions(headings: Sequence[str], columns: Columns) -> dict[str, int]:
    found = {column: [name for name in names if name in headings] for column, names in columns.items()}
    return {column: headings.index(names[0]) for column, names in found.items() if names}
