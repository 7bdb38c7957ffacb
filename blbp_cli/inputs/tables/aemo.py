"""Joins the two tables of an AEMO bid file: each day's price bands, and each interval's volumes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from blbp_cli.errors import InputError
from blbp_cli.inputs.tables.workbook import Cell, Row

_KEYS = ("SETTLEMENTDATE", "DUID", "BIDTYPE", "DIRECTION")
_LEAD = 4  # A row starts with I (header) or D (data), and its table's group, name and version.


def join_bands(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    """Any other file's rows pass through as they are."""
    start = list(islice(rows, 2))
    if not any(cells[:1] == ["I"] and "DUID" in cells[_LEAD:] for _, cells in start):
        yield from chain(start, rows)
        return
    tables: dict[tuple[Cell, ...], list[Row]] = {}
    table: list[Row] = []
    for line, cells in chain(start, rows):
        if cells[:1] == ["I"]:
            table = tables.setdefault(tuple(cells[_LEAD:]), [(line, cells[_LEAD:])])
        elif cells[:1] == ["D"] and table:
            table.append((line, (cells[_LEAD:] + [""] * len(table[0][1]))[: len(table[0][1])]))
        elif any(cells) and cells[0] != "C":
            raise InputError("The row starts with none of C, I and D.", "Mend or remove it.", path, line)
    found = [[tables[head] for head in tables if band in head] for band in ("PRICEBAND1", "BANDAVAIL1")]
    if [len(some) for some in found] != [1, 1]:
        cause = "An AEMO file needs one table of price bands and one of volumes."
        raise InputError(cause, "Put BIDDAYOFFER_D and BIDPEROFFER_D in one file, in any order.", path, 1)
    ((_, day_header), *days), ((header_line, header), *intervals) = found[0][0], found[1][0]
    keys = [
        (day_header.index(key), header.index(key)) for key in _KEYS if key in day_header and key in header
    ]
    added = [at for at, name in enumerate(day_header) if name not in header]
    prices: dict[tuple[Cell, ...], list[Cell]] = {}
    for line, cells in days:
        bands = [cells[at] for at in added]
        if prices.setdefault(tuple(cells[at] for at, _ in keys), bands) != bands:
            raise InputError("The unit has other price bands for this day.", "Keep its last bid.", path, line)
    yield header_line, header + [day_header[at] for at in added]
    for line, cells in intervals:
        if (key := tuple(cells[at] for _, at in keys)) not in prices:
            cause = f"No price bands match {' '.join(map(str, key))}."
            raise InputError(cause, "Add that row of BIDDAYOFFER_D.", path, line)
        yield line, cells + prices[key]
