"""What a report says, as plain data. Every string is plain text, which each writer escapes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = str | float | int | bool | None


def number(value: float, digits: int | None = None) -> str:
    """For readers: two decimals at most, or four significant digits for a small number, or `digits`."""
    if math.isinf(value):
        return "unlimited" if value > 0 else "-unlimited"
    if digits or 0 < abs(value) < 1e-4:
        return f"{value:.{digits or 3}g}"
    decimals = 2 if abs(value) >= 10 or not value else 3 - math.floor(math.log10(abs(value)))
    return f"{value + 0.0:,.{decimals}f}".rstrip("0").removesuffix(".")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


@dataclass(frozen=True)
class Column:
    key: str
    """The header in CSV."""
    heading: str = ""
    """The header for readers, with its unit. The key serves where this is empty."""
    latex: str = ""
    """The heading as LaTeX source, for the paper's symbols. Never a user's text."""
    digits: int | None = None
    """Significant digits for readers. CSV always has them all."""
    for_readers: bool = True

    def show(self, cell: Cell) -> str:
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        return number(cell, self.digits) if isinstance(cell, float) else "" if cell is None else str(cell)


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files. Never a user's text."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @property
    def shown_columns(self) -> list[tuple[Column, bool]]:
        """The columns for readers, each with whether it holds numbers."""
        return [
            (column, any(type(row[at]) in (int, float) for row in self.rows[:100]))
            for at, column in enumerate(self.columns)
            if column.for_readers
        ]

    def shown_rows(self, most: int | None = None) -> Iterator[list[str]]:
        for row in self.rows[:most]:
            yield [c.show(cell) for c, cell in zip(self.columns, row, strict=True) if c.for_readers]


@dataclass(frozen=True)
class Picture:
    name: str
    """The stem of its files. Never a user's text."""
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Report:
    title: str
    findings: Sequence[str]
    tables: Sequence[Table]
    pictures: Sequence[Picture] = ()
    provenance: Sequence[tuple[str, str]] = ()
    """How it was made: (what, value) pairs."""
