"""Shows findings and tables with rich. Markup is off, so names appear as typed."""

from __future__ import annotations

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from blbp_cli.reports.content import Table

PIPE_WIDTH = 200
"""A pipe has no width of its own, and a number should not be folded to fit one."""


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = max(made.width, PIPE_WIDTH)
    return made


def show(findings: Iterable[str], tables: Iterable[Table], most_rows: int, more: str) -> None:
    """`more` says where to find the rows past `most_rows`."""
    output = console()
    for table in tables:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        rows = list(table.shown_rows(most_rows))
        for at, (column, numeric) in enumerate(table.shown_columns):
            heading = column.heading or column.key
            words = [word for text in (heading, *(row[at] for row in rows)) for word in text.split()]
            least = min(max(map(len, words), default=1), 20)
            grid.add_column(
                Text(heading), justify="right" if numeric else "left", overflow="fold", min_width=least
            )
        for row in rows:
            grid.add_row(*map(Text, row))
        output.print(Text(table.title, style="bold"))
        output.print(grid, crop=False)
        if len(table.rows) > most_rows:
            output.print(Text(f"… and {len(table.rows) - most_rows:,} more rows, {more}.", style="dim"))
        if table.note:
            output.print(Text(table.note, style="dim"))
        output.print()
    for finding in findings:
        output.print(Text(finding), soft_wrap=not output.is_terminal)
