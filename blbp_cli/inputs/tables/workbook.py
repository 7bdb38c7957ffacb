"""Reads the cells of an xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError, suggest
from blbp_cli.inputs.text import MAX_BYTES, fold_key, plain_text

MAX_UNPACKED_BYTES = 4 * MAX_BYTES

Cell = str | float
Row = tuple[int, list[Cell]]


class Unsaved(str):
    """The address of a formula whose value the file does not hold."""

    def error(self, path: Path, line: int) -> InputError:
        mend = "Open the workbook in Excel or LibreOffice, recalculate and save it, or write plain values."
        return InputError(f"The formula in cell {self} has no saved value.", mend, path, line)


def read_worksheets(path: Path, data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"The workbook unpacks to over {MAX_UNPACKED_BYTES >> 20} MB.", "Split it.", path
                )
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            has_formulas = any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in parts)
            stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in parts if "workbook" in name)
        with warnings.catch_warnings(action="ignore"):
            sheets = {
                title: [(line, [_cell(cell) for cell in row]) for line, row in enumerate(page.rows, 1)]
                for title, page in _pages(path, data, wanted, values=True).items()
            }
            if has_formulas:
                for title, page in _pages(path, data, wanted, values=False).items():
                    _mark_unsaved(page, sheets[title], stale)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"The workbook cannot be read: {error}.", "Save it again as xlsx or CSV.", path
        ) from None
    return {
        title: [(line, ["" if cell is None else cell for cell in cells]) for line, cells in rows if cells]
        for title, rows in sheets.items()
    }


def _pages(path: Path, data: bytes, wanted: str | None, values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    pages = [page for page in book.worksheets if wanted is None or fold_key(wanted) == fold_key(page.title)]
    if wanted is not None and not pages:
        raise InputError(f"There is no sheet '{wanted}'.", suggest(wanted, book.sheetnames), path)
    for page in pages:
        page.reset_dimensions()  # Some programs record a size that leaves rows out.
    return {page.title: page for page in pages if page.title == wanted or wanted not in book.sheetnames}


def _mark_unsaved(page: Any, rows: list[tuple[int, list[Cell | None]]], stale: bool) -> None:
    formulas = [
        (cells, at, cell.coordinate)
        for row, (_, cells) in zip(page.rows, rows, strict=True)
        for at, cell in enumerate(row)
        if cell.data_type == "f"
    ]
    # XlsxWriter, which pandas uses, saves 0 for every formula and asks for a recalculation on opening.
    stale = stale and not any(cells[at] for cells, at, _ in formulas)
    for cells, at, address in formulas:
        if stale or cells[at] is None:
            cells[at] = Unsaved(address)


def _cell(cell: Any) -> Cell | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None  # A formula's result may be empty text.
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return plain_text(str(value)).strip()
