"""Reads a table with a row for each period or scenario, and a column for each number that changes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from blbp_cli.errors import InputError
from blbp_cli.inputs.tables.bid_columns import find_roles
from blbp_cli.inputs.tables.bid_rows import PERIOD_ROLES, tidy
from blbp_cli.inputs.tables.frame import with_index
from blbp_cli.inputs.tables.sheet import (
    MAX_TITLE_ROWS,
    TOTAL_WORDS,
    Sheet,
    Table,
    cell_text,
    find_table,
    is_number,
)
from blbp_cli.inputs.tables.timeline import limit_periods
from blbp_cli.inputs.tables.times import name_periods
from blbp_cli.inputs.tables.units import Unit, read_unit, split_unit, words
from blbp_cli.inputs.tables.workbook import Cell, Row, Unsaved
from blbp_cli.inputs.text import MAX_MAGNITUDE, clean_name, fold_key, listing
from blbp_cli.inputs.yaml_value import Value
from blbp_cli.numerics.arrays import Floats

OPTIONS: dict[str, Callable[[Value], Any]] = {
    "decimal": Value.decimal_mark,
    "encoding": Value.text,
    "sheet": Value.text,
}
Limit = Callable[[int, Path, int], None]
"""Refuses too many rows, given their count and a place."""
_NAME_HEADERS = ("name", "scenario", "label", "index", "t", "", "unnamed:_0")
_SHARES = ("scale", "efficiency", "loss", "probability")
_PERCENT = Unit(multiple=0.01)
_TOTALS = {*TOTAL_WORDS, "average", "mean"}
_NOTE = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass
class Rows:
    """Rows as they were written, before their headers are looked up in a market."""

    path: Path
    names: list[str]
    lines: list[int]
    headers: list[str]
    header_lines: list[int]
    values: Floats
    """NaN where a row leaves a number as it is."""


def read_row_table(
    path: Path,
    warnings: list[str],
    is_known: Callable[[str], bool],
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    limit: Limit = limit_periods,
) -> Rows:
    """`is_known` tells the headers of numbers. Rows without a name are numbered from 1."""

    def naming(header: list[str]) -> list[int]:
        free = ["?" if is_known(cell) else cell for cell in header]
        times = [places[0] for places in find_roles(free, PERIOD_ROLES).values()]
        named = [at for at, cell in enumerate(free) if fold_key(cell) in _NAME_HEADERS and (cell or not at)]
        if "year" in (folded := list(map(fold_key, free))) and {"month", "day"} <= {*folded}:
            times.insert(0, folded.index("year"))
        return [at for at in named if fold_key(free[at]) == "name"][:1] or times or named[:1]

    def lacking(header: list[str]) -> list[str]:
        filled = [cell for cell in header if cell]
        known = sum(is_known(_bare(cell, is_known)[0]) for cell in filled)
        named = any(header[at] for at in naming(header)) and not any(cell[0].isdigit() for cell in filled)
        return [] if (known and 2 * known + 2 >= len(filled)) or known > 1 or named else ["name"]

    path = with_index(path, lambda headers, _: None if naming(headers) else "name")
    mend = "Head one column `name`, and the others with entities or paths such as demand_scale."
    table = find_table(path, lacking, mend, warnings, encoding, sheet, partial(_within_limit, limit))
    keys = naming(table.header)
    columns = [
        at
        for at, header in enumerate(table.header)
        if at not in keys and header and (is_known(_bare(header, is_known)[0]) or not _is_text(table, at))
    ]
    table.warn_of_unused([*keys, *columns], "Only numbers under an entity or a path are.", warnings)
    rows = _without_asides(table, keys, columns, warnings)
    headers = [_bare(table.header[at], is_known) for at in columns]
    values = _numbers(table, rows, columns, [unit for _, unit in headers], decimal, warnings)
    lines = [line for line, _ in rows]
    if not keys and (blank := next((a + 1 for a, b in pairwise(lines) if b > a + 1), None)):
        mend = "Fill it in, or remove it. With a column `name`, such lines are passed over."
        raise InputError("The line holds no numbers, and may be a missing row.", mend, table.path, blank)
    names = _names(table, rows, keys) if keys else [str(at + 1) for at in range(len(rows))]
    return Rows(
        table.path, names, lines, [name for name, _ in headers], [table.header_line] * len(columns), values
    )


def _within_limit(limit: Limit, path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    """Cells with the same text become one object, since a year's table holds a million of them."""
    count, texts = -MAX_TITLE_ROWS, dict[Cell, Cell]()
    for line, cells in rows:
        count += any(cells)
        limit(count, path, line)
        yield line, list(map(texts.setdefault, cells, cells))


def _bare(header: str, is_known: Callable[[str], bool]) -> tuple[str, Unit | None]:
    """`Wind (GW)` as its name and its unit."""
    match = None if is_known(header) else _NOTE.fullmatch(header)
    if match and ((unit := read_unit(match[2])) or fold_key(match[2]) in ("h", "hours", "pu", "p.u.", "")):
        return match[1], unit
    if match and fold_key(match[2]) in ("%", "in_%", "percent") and _is_share(match[1]):
        return match[1], _PERCENT
    return header, None


def _is_share(header: str) -> bool:
    name = _NOTE.sub(r"\1", header)
    return fold_key(name).rpartition("_")[2].rpartition(".")[2] in _SHARES


def _is_text(table: Table, at: int) -> bool:
    """Such as remarks, which could change no number under any header."""
    values = table.values(at)
    return bool(values) and not any(is_number(v.rstrip("% ") if isinstance(v, str) else v) for v in values)


def _without_asides(table: Table, keys: list[int], columns: list[int], warnings: list[str]) -> list[Row]:
    """Without comments, totals, and the notes below the last row of numbers."""
    rows, asides = list(table.rows), []
    while rows and _is_note(rows[-1][1], keys, columns):
        asides.append(rows.pop()[0])
    for line, cells in rows:
        label = cell_text(cells[keys[0] if keys else 0])
        # A row of totals has as many numbers as any other, so only its name gives it away.
        is_total = label[:1].isalpha() and line > rows[0][0] and set(words(label)) - {"grand"} <= _TOTALS
        if is_total or str(cells[0]).startswith("# "):
            asides.append(line)
        elif not table.delimiter and (unsaved := [cell for cell in cells if isinstance(cell, Unsaved)]):
            raise unsaved[0].error(table.path, line)
    if asides:
        lines = listing(map(str, sorted(asides)))
        warnings.append(f"{table.path}: Totals and notes are left out, on line {lines}.")
    left_out = set(asides)
    if not (rows := [row for row in rows if row[0] not in left_out]):
        raise InputError(
            "The table has no rows.", "Add rows below the header.", table.path, table.header_line
        )
    return rows


def _is_note(cells: list[Cell], keys: list[int], columns: list[int]) -> bool:
    """A name without its numbers is a row that lacks them, unless it reads as a sentence."""
    texts = [cell_text(cell) for cell in cells if cell != ""]
    if not columns or any(cell_text(cells[at])[:1].isdigit() for at in keys):
        return False
    if keys and all(cells[at] == "" for at in keys):
        return len(texts) == 1 < len(columns)
    is_prose = bool(re.search(r"[^\W\d]{2}[:.]|[^\W\d]{2} [^\W\d]{2}|^[*#]", texts[0]))
    return is_prose and (texts[0].endswith(":") or not any(re.search(r"\d", text) for text in texts[1:]))


def _names(table: Table, rows: list[Row], keys: list[int]) -> list[str]:
    for line, cells in rows:
        for at in keys:
            if cells[at] == "":
                cause = f"The {table.header[at] or 'name'} is empty."
                raise InputError(cause, "Fill it in on every row.", table.path, line)
    texts = [tuple(clean_name(cell_text(cells[at]), table.path, line) for at in keys) for line, cells in rows]
    dates = [len(keys) > 1 and "date" in find_roles([table.header[at]], ("date",)) for at in keys]
    if [fold_key(table.header[at]) for at in keys][:3] == ["year", "month", "day"]:
        texts, dates = [("-".join(text[:3]), *text[3:]) for text in texts], dates[2:]
    return name_periods(texts, dates)


def _numbers(
    table: Table,
    rows: list[Row],
    columns: list[int],
    units: list[Unit | None],
    decimal: str | None,
    warnings: list[str],
) -> Floats:
    shape, values = (len(rows), len(columns)), None
    if not columns:
        return np.empty(shape)
    cells = list(chain.from_iterable(map(cells.__getitem__, columns) for _, cells in rows))
    # Plain numbers, which most large tables hold.
    if (table.delimiter == "," and decimal != ",") or set(map(type, cells)) == {float}:
        with suppress(ValueError):
            values = np.fromiter(map(float, cells), float, len(cells)).reshape(shape)
    own: dict[tuple[int, int], Unit] = {}
    if values is None or not (np.abs(values) <= MAX_MAGNITUDE).all():
        values, own = _written_numbers(table, rows, columns, decimal)
    converted: dict[str, None] = {}
    for column, (at, unit) in enumerate(zip(columns, units, strict=True)):
        kind = "price" if re.search("price|cost", table.header[at].rpartition(".")[2], re.I) else "quantity"
        unit = unit or read_unit(table.units[at]) or Unit()
        if unit.factor(kind) == 1 and not own:
            continue
        for row in range(len(rows)):
            if (factor := own.get((row, column), unit).over(unit).factor(kind)) != 1:
                values[row, column] = tidy(values[row, column] * factor)
                if own.get((row, column), unit) is not _PERCENT:
                    converted[f"'{table.header[at]}' × {factor:g}"] = None
    if converted:
        warnings.append(f"{table.path}: Converted to MW and prices per MWh: {listing(converted)}.")
    return values + 0.0


def _written_numbers(
    table: Table, rows: list[Row], columns: list[int], decimal: str | None
) -> tuple[Floats, dict[tuple[int, int], Unit]]:
    """Numbers in any spelling, and the units that stand in their cells, by row and column."""
    keys = tuple(f"{table.header[at]} value" for at in columns)
    written = {cell for _, cells in rows for at in columns if isinstance(cell := cells[at], str)}
    if "" in written:
        line, at = next((line, at) for line, cells in rows for at in columns if cells[at] == "")
        mend = "Write a number in every row, or remove the column to keep the case's own value."
        raise InputError(f"The cell under '{table.header[at]}' is empty.", mend, table.path, line)
    percent = {cell for cell in written if cell.endswith("%")}
    split: dict[Any, tuple[Any, Unit | None]] = {c: part for c in written if (part := split_unit(c))[1]}
    split |= {cell: (cell[:-1].strip(), None) for cell in percent}
    unlimited = {cell for cell in written if cell.casefold() in ("inf", "unlimited")}
    split |= dict.fromkeys(unlimited, (0.0, None))
    plain = [
        (
            line,
            {
                key: split[c][0] if (c := cells[at]) in split else c
                for key, at in zip(keys, columns, strict=True)
            },
        )
        for line, cells in rows
    ]
    usual = "." if table.delimiter == "," and not any("," in cell for cell in written) else None
    values = np.array(
        Sheet(table.path, table.header_line, plain, table.delimiter).numbers(keys, decimal, usual)
    )
    units = {}
    for row, (_, cells) in enumerate(rows if split else ()):
        for column, at in enumerate(columns):
            if cells[at] in unlimited:
                values[row, column] = math.inf
            elif cells[at] in percent:
                if not _is_share(table.header[at]):
                    cause = f"The cell under '{table.header[at]}' is a percentage, {cells[at]}."
                    raise InputError(cause, "Give the amount itself.", table.path, rows[row][0])
                units[row, column] = _PERCENT
            elif cells[at] in split and (unit := split[cells[at]][1]):
                units[row, column] = unit
    return values, units
