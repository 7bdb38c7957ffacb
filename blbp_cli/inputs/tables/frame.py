"""Reads the cells of a pandas DataFrame or Series, as if it had been saved as a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from blbp_cli.inputs.memory import InMemory, Place, held
from blbp_cli.inputs.tables.workbook import Cell, Row
from blbp_cli.inputs.text import plain_text


def with_index(
    path: Path, heading: Callable[[list[str], Any], str | None], values: str | None = None
) -> Path:
    """Gives an index the header that `heading` chooses from the columns' headers, or leaves it as it is.

    `values` heads the values of a Series. A file passes through.
    """
    if (frame := held(path)) is None or not hasattr(frame, "ndim"):
        return path
    if frame.ndim == 1:
        frame = frame.to_frame(values or frame.name)
    is_plain = frame.index.name is None and frame.index.equals(type(frame)(index=range(len(frame))).index)
    name = heading(_headers(frame), frame.index) if frame.index.nlevels == 1 else None
    if is_plain and name == "name":  # Rows count from 1, as in a file that does not name them.
        frame = frame.set_axis(range(1, len(frame) + 1)).rename_axis(index=name)
    elif name and not is_plain:
        frame = frame.rename_axis(index=name)
    return InMemory.of(path.stem, frame)


def frame_rows(frame: Any) -> Iterator[Row]:
    """An index counts as a column if it has a name."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    headers = _headers(frame)
    levels = [
        at for at, name in enumerate(frame.index.names) if name is not None and str(name) not in headers
    ]
    yield Place.of(0, "columns"), [*(str(frame.index.names[at]) for at in levels), *headers]
    columns = [frame.index.get_level_values(at) for at in levels]
    columns += [frame.iloc[:, at] for at in range(len(headers))]
    for at, cells in enumerate(zip(*map(_cells, columns), strict=True)):
        yield Place.of(at + 1, f"iloc[{at}]"), list(cells)


def _headers(frame: Any) -> list[str]:
    """The levels of a MultiIndex make a path, such as lines.T.capacity."""
    names = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    return [".".join(plain_text(str(part)).strip() for part in name if part != "") for name in names]


def _cells(column: Any) -> list[Cell]:
    # A short float means the decimal that it prints as.
    is_short = column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) < 8
    values = [float(str(x)) for x in column.to_numpy(na_value=math.nan)] if is_short else column.tolist()
    return ["" if gap else _cell(value) for value, gap in zip(values, column.isna().tolist(), strict=True)]


def _cell(value: Any) -> Cell:
    if isinstance(value, float | int) and not isinstance(value, bool) and abs(value) < 1e15:
        return float(value)
    return plain_text(str(value)).strip()
