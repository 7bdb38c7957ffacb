"""Finds a table in a CSV or xlsx file, under any title rows, and reads its numbers."""

from __future__ import annotations

import csv
import io
import re
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError, suggest
from blbp_cli.inputs.text import MAX_BYTES, MAX_MAGNITUDE, read_bytes, read_text

MAX_TITLE_ROWS = 100
MAX_UNPACKED_BYTES = 4 * MAX_BYTES

Cell = str | float
Row = tuple[int, list[Cell]]
HeaderReader = Callable[[str], str | None]
"""Gives the column that a header cell names, or None for a column to pass over."""

_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}
_CURRENCY = str.maketrans("−", "-", "$€£")


@dataclass(frozen=True)
class Sheet:
    path: Path
    header_line: int
    rows: list[tuple[int, dict[str, Cell]]]
    """Each row's line, and its cells by column."""
    delimiter: str | None

    def text(self, cell: Cell) -> str:
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    def numbers(self, columns: tuple[str, ...], decimal: str | None, usual: str | None) -> list[list[float]]:
        """Those columns of every row. One decimal mark must fit the whole table.

        `decimal` is the user's choice. `usual` settles a table in which nothing tells 1.234 from 1234.
        """
        marks = [decimal] if decimal else [".", ","]
        table, witness, doubt = [], "", None
        for line, row in self.rows:
            readings = []
            for column in columns:
                reading = self._readings(row[column], column, line)
                fitting = [mark for mark in marks if mark in reading]
                if not fitting:
                    cause = (
                        f"The {column} '{row[column]}' does not fit the decimal mark '{marks[0]}'{witness}."
                    )
                    raise InputError(cause, "Write all numbers the same way.", self.path, line)
                if fitting != marks:
                    marks, witness = fitting, f" of '{row[column]}' on line {line}"
                if doubt is None and len(set(reading.values())) > 1:
                    doubt = (
                        line,
                        f"The {column} '{row[column]}' could be {reading['.']:g} or {reading[',']:g}.",
                    )
                readings.append(reading)
            table.append(readings)
        if len(marks) > 1 and doubt is not None:
            if usual is None:
                mend = (
                    "Name the decimal mark in the case file: `{file: …, decimal: comma}` or `decimal: point`."
                )
                raise InputError(doubt[1], mend, self.path, doubt[0])
            marks = [usual]
        return [[reading[marks[0]] for reading in readings] for readings in table]

    def _readings(self, cell: Cell, column: str, line: int) -> dict[str, float]:
        """The cell's value under each decimal mark that it fits."""
        if isinstance(cell, str):
            text = cell.translate(_CURRENCY).strip().removeprefix("'")
            readings = {m: float(text.translate(_PLAIN[m])) for m in _NUMBERS if _NUMBERS[m].fullmatch(text)}
        else:
            readings = dict.fromkeys(_NUMBERS, cell)
        if not readings or not all(abs(value) <= MAX_MAGNITUDE for value in readings.values()):
            cause = (
                f"The {column} '{cell}' is not a finite number within ±1e15."
                if cell
                else f"The {column} is empty."
            )
            raise InputError(cause, "Write a number, or remove the row.", self.path, line)
        return readings


def read_sheet(
    path: Path,
    name_column: HeaderReader,
    required: tuple[str, ...],
    warnings: list[str] | None,
    encoding: str | None = None,
    sheet: str | None = None,
    mend: str = "",
) -> Sheet:
    """`mend` says what to do about a header that lacks a required column."""
    start = read_bytes(path)[:4]
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("This is an old or encrypted Excel file.", "Save it as plain xlsx or CSV.", path)
    layouts: Iterable[tuple[str | None, str, Iterator[Row]]]
    if start == b"PK\x03\x04":
        layouts = [(None, title, iter(rows)) for title, rows in _worksheets(path, sheet).items()]
    else:
        text = read_text(path, warnings, encoding)
        layouts = ((delimiter, "", _csv_rows(path, text, delimiter)) for delimiter in ",;\t|")

    found: dict[str, Sheet] = {}
    nearest: tuple[int, int, list[str | None]] = (0, 1, [])
    for delimiter, title, rows in layouts:
        for line, cells in islice(rows, MAX_TITLE_ROWS):
            names = [name_column(str(cell)) for cell in cells]
            present = sum(name in names for name in required)
            if present == len(required):
                found[title] = Sheet(
                    path, line, list(_records(path, line, names, cells, rows, delimiter)), delimiter
                )
                break
            if present > nearest[0]:
                nearest = (present, line, names)
        if found and delimiter:
            break
    if len(found) > 1:
        mend = f"Name one in the case file: `{{file: …, sheet: {next(iter(found))}}}`."
        raise InputError(f"Several sheets hold a table: {', '.join(found)}.", mend, path)
    if not found:
        missing = ", ".join(name for name in required if name not in nearest[2])
        mend = mend or f"Head the columns {', '.join(required)}."
        raise InputError(f"The header has no column for: {missing}.", mend, path, nearest[1])
    (table,) = found.values()
    if not table.rows:
        raise InputError("The table has no rows.", "Add a row for each block.", path, table.header_line)
    return table


def _records(
    path: Path,
    header_line: int,
    names: list[str | None],
    header: list[Cell],
    rows: Iterator[Row],
    delimiter: str | None,
) -> Iterator[tuple[int, dict[str, Cell]]]:
    columns = {name: at for at, name in enumerate(names) if name}
    for name in columns:
        if names.count(name) > 1:
            raise InputError(f"Two columns are headed {name}.", "Rename or remove one.", path, header_line)
    width = max(at for at, cell in enumerate(header) if cell != "") + 1
    for line, cells in rows:
        # In a comma-separated file, a cell past the header may be the tail of a number like 25,5.
        if (
            delimiter == ","
            and any(cells[width:])
            and (len(cells) > len(header) or str(cells[width]).isdigit())
        ):
            cause = f"The row has {len(cells)} cells, but the header names {width}."
            raise InputError(cause, "Put values that hold a comma in quotes, or head the column.", path, line)
        record = {name: cells[at] if at < len(cells) else "" for name, at in columns.items()}
        if any(cell != "" for cell in record.values()) and cells != header:
            yield line, record


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"The row cannot be read: {error}.", "Close the quote that opens here.", path, line
        ) from None


def _worksheets(path: Path, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    stream = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"The workbook unpacks to over {MAX_UNPACKED_BYTES >> 20} MB.", "Split it.", path
                )
        with python_warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            if wanted is not None and wanted not in book.sheetnames:
                raise InputError(f"There is no sheet '{wanted}'.", suggest(wanted, book.sheetnames), path)
            sheets = {}
            for page in book.worksheets:
                if wanted in (None, page.title):
                    page.reset_dimensions()  # Some programs record a size that leaves rows out.
                    rows = enumerate(page.iter_rows(values_only=True), 1)
                    sheets[page.title] = [(at, [_cell(value) for value in row]) for at, row in rows if row]
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"The workbook cannot be read: {error}.", "Save it again as xlsx or CSV.", path
        ) from None


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).replace("\u00a0", " ").strip()
