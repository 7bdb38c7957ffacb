"""What a report says, as plain data. Every string is plain text, which each writer escapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = str | float | int | bool | None


@dataclass(frozen=True)
class Column:
    key: str
    """The header in CSV."""
    heading: str = ""
    """The header for readers, with its unit. The key serves where this is empty."""
    latex: str = ""
    """The heading as LaTeX source, for the paper's symbols. Never a user's text."""


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files. Never a user's text."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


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
    pictures: Sequence[Picture]
    tables: Sequence[Table]
    provenance: Sequence[tuple[str, str]]
    """How it was made: (what, value) pairs."""
