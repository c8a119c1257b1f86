"""CSV files, as programs write them and as spreadsheets save them again."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import read_whole, require_small
from ijp_torch.runtime.text import decode

_DELIMITERS = ",;\t|"
_START_BYTES, _HEADER_LINES = 2**14, 20
"""How far the header is looked for, since a title may stand above it."""
_BLANKS = " \t'\u00a0"
"""Trimmed from cells. An apostrophe is a spreadsheet's mark for text."""
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "null", "none"])
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_WHOLE_WITH_DECIMALS = re.compile(r"-?\d{1,15}([.,]0{1,2}|[.,]0{4,}|([.,]\d+)?[eE]\+?\d{1,2})")


class Span(NamedTuple):
    """Some lines of a file."""

    start: int
    end: int
    """In bytes."""
    line: int
    """The number of the first."""


class Header(NamedTuple):
    """The names of the columns, in lower case."""

    names: tuple[str, ...]
    delimiter: str
    line: int


@dataclass(frozen=True)
class Table:
    """The cells of a file as text, without the rows that are empty."""

    columns: dict[str, pa.Array]
    lines: np.ndarray
    """Where in the file each row is."""
    decimal_mark: str

    def identifiers(self, name: str) -> tuple[list[str], np.ndarray]:
        """The distinct values of a column in the order of the file, and for each row the index of its own."""
        encoded = self.columns[name].dictionary_encode()
        values = [identifier(value) for value in encoded.dictionary.to_pylist()]
        index = {value: number for number, value in enumerate(dict.fromkeys(values))}
        return list(index), np.array([index[value] for value in values], np.int64)[encoded.indices.to_numpy()]

    def numbers(self, name: str, whole: bool = False) -> np.ndarray:
        """NaN where a cell or the whole column is missing.

        Args:
            whole: The column holds whole numbers, so that a mark before three digits can only separate thousands.
        """
        if name not in self.columns:
            return np.full(len(self.lines), np.nan)
        cells = compute.replace_substring(compute.ascii_lower(self.columns[name]), "\u2212", "-")
        cells = compute.if_else(compute.is_in(cells, _MISSING), "nan", cells)
        other = "." if self.decimal_mark == "," else ","
        separator = f"[{other} '\u00a0\u202f]"
        if _any_match(cells, separator):
            thousands, decimals = rf"^-?[1-9]\d{{0,2}}({separator}\d{{3}})+", rf"([{self.decimal_mark}]\d+)"
            if whole or _any_match(cells, f"{thousands}{decimals}$"):
                grouped = compute.match_substring_regex(cells, f"{thousands}{decimals}?$")
                cells = compute.if_else(grouped, compute.replace_substring_regex(cells, separator, ""), cells)
            cause = f"but the file's decimal mark is {self.decimal_mark!r}"
            self.refuse(name, compute.match_substring(cells, other), cause)
        cells = compute.replace_substring(cells, ",", ".")
        try:
            return np.asarray(cells.cast(pa.float64()))
        except pa.ArrowInvalid as error:
            wrong = compute.invert(compute.match_substring_regex(cells, _NUMBER))
            self.refuse(name, wrong, "which is not a number; a spreadsheet may have changed it")
            raise InputError(f"column {name} does not hold numbers") from error

    def refuse(self, name: str, wrong: np.ndarray | pa.Array, cause: str) -> None:
        """Raise `InputError` for the first cell that is wrong, if any is."""
        for row in np.flatnonzero(np.asarray(wrong))[:1]:
            raise InputError(f"line {self.lines[row]}: {name} is {self.columns[name][row].as_py()[:40]!r}, {cause}")


def identifier(cell: str) -> str:
    """An id that went through a data frame or a spreadsheet reads 7.0, 7,0 or 7.00E+00 for 7."""
    cell = cell.strip(_BLANKS)
    if _WHOLE_WITH_DECIMALS.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


def read_header(path: Path, wanted: Collection[str]) -> Header:
    """The line near the start, and the delimiter, that give the most of the wanted columns."""
    with path.open("rb") as stream:
        start = decode(stream.read(_START_BYTES))
    lines = _LINE_END.split(start.replace("\0", ""))[:_HEADER_LINES]
    headers = [
        Header(tuple(map(_column_name, _cells(line, delimiter))), delimiter, number)
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
    ]
    return max(headers, key=lambda header: len(set(header.names).intersection(wanted)))


def read_table(
    path: Path, header: Header, wanted: Collection[str], decimals: Collection[str], spans: Sequence[Span] = ()
) -> Table:
    """The wanted columns that the file has, from some spans or from all rows.

    Args:
        decimals: The columns that show whether the decimal mark is a point or a comma.
    """
    if twice := [name for name in wanted if header.names.count(name) > 1]:
        raise InputError(f"it has two columns named {twice[0]}")
    with _open(path) as stream:
        if not spans:
            start = sum(map(len, islice(stream, header.line)))
            spans = [Span(start, stream.seek(0, io.SEEK_END), header.line + 1)]
        require_small(sum(span.end - span.start for span in spans))
        parts = []
        for span in spans:
            stream.seek(span.start)
            parts.append(stream.read(span.end - span.start).rstrip(b"\r\n \x1a") + b"\n")
    lines = np.concatenate([span.line + np.arange(part.count(b"\n")) for span, part in zip(spans, parts, strict=True)])
    columns = _parse(b"".join(parts), header, [name for name in wanted if name in header.names], lines)
    filled = np.any([np.asarray(compute.not_equal(cells, "")) for cells in columns.values()], axis=0)
    columns = {name: cells.filter(filled) for name, cells in columns.items()}

    def ending_with(mark: str) -> int:
        pattern = rf"[{mark}]\d+([eE][-+]?\d+)?$"
        found = (compute.match_substring_regex(columns[name], pattern) for name in decimals if name in columns)
        return sum(compute.sum(own).as_py() or 0 for own in found)

    commas = ending_with(",")
    return Table(columns, lines[filled], "," if commas and commas > ending_with(".") else ".")


def group_lines(path: Path, header: Header, name: str) -> dict[str, list[Span]]:
    """Where the rows with each value of a column are. The file is streamed, so it may be of any size."""
    column, delimiter = header.names.index(name), header.delimiter.encode()
    groups: dict[str, list[Span]] = {}
    for cell, span in _runs(path, header, column, delimiter):
        if value := identifier(decode(cell)):
            groups.setdefault(value, []).append(span)
    return groups


def _runs(path: Path, header: Header, column: int, delimiter: bytes) -> Iterator[tuple[bytes, Span]]:
    """Each run of lines that have the same cell in a column, or none."""
    with _open(path) as stream:
        start = offset = sum(map(len, islice(stream, header.line)))
        current, first = b"", header.line + 1
        for number, line in enumerate(stream, first):
            if b'"' in line:
                cells = [own.encode() for own in _cells(decode(line).strip("\r\n"), header.delimiter)]
            else:
                cells = line.split(delimiter, column + 1)
            cell = (column < len(cells) and cells[column].strip()) or current
            if cell != current:
                yield current, Span(start, offset, first)
                current, start, first = cell, offset, number
            offset += len(line)
        yield current, Span(start, offset, first)


def _column_name(cell: str) -> str:
    return cell.strip(f'{_BLANKS}"#\ufeff').lower().replace(" ", "_")


def _any_match(cells: pa.Array, pattern: str) -> bool:
    return bool(compute.any(compute.match_substring_regex(cells, pattern)).as_py())


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return line.split(delimiter)


def _parse(content: bytes, header: Header, wanted: Sequence[str], lines: np.ndarray) -> dict[str, pa.Array]:
    def uneven(row: arrow_csv.InvalidRow) -> str:
        uneven_rows.append(row)
        return "error"

    uneven_rows: list[arrow_csv.InvalidRow] = []
    names = [name if name in wanted else f"unused {index}" for index, name in enumerate(header.names)]
    content = re.sub(rb"\n[ \t]+(?=\r?\n)", b"\n", decode(content).encode().replace(b"\r\r\n", b"\n"))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False, invalid_row_handler=uneven),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
        )
    except pa.ArrowException as error:
        for row in uneven_rows[:1]:
            more = row.actual_columns > row.expected_columns
            raise InputError(
                f"line {lines[min(row.number, len(lines)) - 1]} has {row.actual_columns} cells, and the header has "
                f"{row.expected_columns}; {'are decimal commas unquoted' if more else 'is the file cut off'}?"
            ) from error
        raise InputError(f"not a CSV file, or a damaged one: {str(error)[:100]}") from error
    if table.num_rows != len(lines):
        raise InputError("a cell holds a line break, or a quotation mark is not closed")
    return {name: compute.utf8_trim(table[name].combine_chunks(), _BLANKS) for name in wanted}


def _open(path: Path) -> IO[bytes]:
    """The file as lines that end in a line feed, with one byte for each ASCII character."""
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    if b"\0" in start[:8] or b"\n" not in start:
        return io.BytesIO(_recoded(read_whole(path)))
    return path.open("rb")


@lru_cache(maxsize=1)
def _recoded(content: bytes) -> bytes:
    return _LINE_END.sub("\n", decode(content)).encode()
