"""Writes a table as CSV, Markdown or LaTeX. In each, a name stays text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from blbp_cli.reports.content import Cell, Table

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*-!?"},  # They would join what stands beside them.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "'": r"{'}",
    "`": r"\`{}",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
    "…": r"\ldots{}",
    "μ": r"$\mu$",
    "ρ": r"$\rho$",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


@lru_cache(maxsize=2**16)
def _csv_name(text: str) -> str:
    # A spreadsheet would run such text as a formula. The apostrophe is its own mark for text.
    text = f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text
    return _quoted(text) if re.search(r'[,;"\r\n]', text) else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, float):
        return f"{cell + 0.0:.12g}"
    if isinstance(cell, str):
        return _csv_name(cell)
    return "" if cell is None else str(cell)


def _csv_column(cells: Sequence[Any]) -> Iterable[str]:
    """A year has millions of cells, so a column of one type is written without asking each for its own."""
    kinds = set(map(type, cells))
    if kinds == {float}:
        return [f"{cell:.12g}" if cell else "0" for cell in cells]
    return map(_csv_name if kinds == {str} else _csv_cell, cells)


def as_csv(table: Table) -> str:
    return csv_text([[column.key for column in table.columns]]) + csv_text(table.rows)


def csv_text(rows: Iterable[Sequence[Cell]]) -> str:
    return csv_of_columns(zip(*rows, strict=True))


def csv_of_columns(columns: Iterable[Sequence[Cell]]) -> str:
    rows = list(zip(*map(_csv_column, columns), strict=True))
    lines = list(map(",".join, rows))
    for at, line in enumerate(lines):
        # Some spreadsheets split cells at semicolons too, which could start a formula inside a name.
        if ";" in line or not line:
            lines[at] = ",".join(cell if cell.startswith('"') else _quoted(cell) for cell in rows[at])
    return "\n".join([*lines, ""])


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~#]|:(?=\S)|(?<=www)\.|@", r"\\\g<0>", " ".join(text.splitlines()))


def findings_text(findings: Iterable[str]) -> str:
    return "\n\n".join(map(markdown_text, findings)) + "\n"


def as_markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    columns = table.shown_columns
    lines = [
        f"**{markdown_text(table.title)}**",
        "",
        line([markdown_text(column.heading or column.key) for column, _ in columns]),
        line(["---:" if numeric else "---" for _, numeric in columns]),
        *(line(list(map(markdown_text, row))) for row in table.shown_rows()),
    ]
    return "\n".join(lines + (["", markdown_text(table.note)] if table.note else [])) + "\n"


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character if character.isprintable() else " ")
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdfLaTeX has no glyph for it, and would stop.


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, text))


def as_latex(table: Table) -> str:
    """A whole document, so that it compiles alone. Its `longtable` can be pasted into another."""
    columns = table.shown_columns
    headings = [column.latex or latex_text(column.heading or column.key) for column, _ in columns]
    rows = list(table.shown_rows())
    characters = sum(
        max(map(len, cells)) + 3 for cells in zip([c.heading for c, _ in columns], *rows, strict=True)
    )
    width = min(max(21, characters // 5 + 4), 200)
    lines = [
        r"\documentclass{article}",
        rf"\usepackage[paperwidth={width}cm, paperheight=29.7cm, margin=2cm]{{geometry}}",
        r"\usepackage{longtable}",
        r"\pagestyle{empty}",
        r"\begin{document}",
        rf"\begin{{center}}\textbf{{{latex_text(table.title)}}}\end{{center}}",
        rf"\begin{{longtable}}{{{''.join('r' if numeric else 'l' for _, numeric in columns)}}}",
        r"\hline",
        " & ".join(headings) + r" \\ \hline \endhead",
        *(" & ".join(map(latex_text, row)) + r" \\" for row in rows),
        r"\hline",
        r"\end{longtable}",
        *([rf"\noindent {latex_text(table.note)}"] if table.note else []),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def table_files(table: Table) -> dict[str, str | bytes]:
    writers = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
    return {f"{table.name}.{suffix}": write(table) for suffix, write in writers.items()}
