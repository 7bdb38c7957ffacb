"""Reads the literal tables of a MATPOWER file, and refuses one that holds code. Nothing is executed.

The parsers on PyPI pick the tables out with patterns and pass over the rest, which misreads every
file that converts its units afterwards. This one accounts for every statement.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from blbp_cli.errors import InputError
from blbp_cli.inputs.text import read_text

_STRING = r"'(?:[^'\n]|'')*'|\"[^\"\n]*\""
_COMMENT = re.compile(rf"(?<![\w\])}}.])(?:{_STRING})|[%#].*|\.\.\..*")
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|[Ii]nf|NaN|nan)"
_IS_NUMBER = re.compile(_NUMBER)
_IDLE = re.compile(r"[\s;,]+|function\b[^\n;]*|(?:end|endfunction|return|define_constants)\b(?=[ \t]*[;\n])")
_ASSIGNMENT = re.compile(
    rf"(?P<name>[A-Za-z][\w.]*)[ \t]*=\s*"
    rf"(?:\[(?P<table>[^\[\]]*)\]|\{{[^{{}}]*\}}|(?P<number>{_NUMBER})|'')[ \t]*(?=[;,\n])"
)
_CONTINUED = "\v"
_EXPORT = "Load the case in MATPOWER and write it out with savecase, which stores plain numbers."


@dataclass
class Matrix:
    """A literal table, read on demand: a case may hold others that are no concern of ours."""

    path: Path
    name: str
    line: int
    text: str = field(repr=False)

    def rows(self, least_columns: int, ragged: bool = False) -> list[tuple[int, list[float]]]:
        """Each row's line and numbers."""
        rows: list[tuple[int, list[float]]] = []
        line = self.line
        for text in self.text.split("\n"):
            for row in text.split(";"):
                if words := row.replace(",", " ").split():
                    rows.append((line, [self._number(word, line) for word in words]))
                    wanted = least_columns if ragged else max(least_columns, len(rows[0][1]))
                    if len(words) < wanted or (len(words) > wanted and not ragged):
                        cause = f"This row of {self.name} has {len(words)} columns, not {wanted}."
                        mend = "Give every row the format's columns, with points as decimal marks."
                        raise InputError(cause, mend, self.path, line)
            line += 1 + text.count(_CONTINUED)
        return rows

    def _number(self, word: str, line: int) -> float:
        if not _IS_NUMBER.fullmatch(word):
            raise InputError(f"'{word[:40]}' in {self.name} is not a plain number.", _EXPORT, self.path, line)
        return float(word.replace("d", "e").replace("D", "e"))


def read_matrices(path: Path) -> dict[str, Matrix]:
    """Every literal in the file, by its field's name. A number is a table of one cell."""
    original = read_text(path).split("\n")
    text = "".join(_without_comments(original))
    matrices: dict[str, Matrix] = {}
    at, line = 0, 1
    while at < len(text):
        match = _ASSIGNMENT.match(text, at) or _IDLE.match(text, at)
        if match is None:
            raise _refusal(path, line, original[line - 1].strip(), text[at:])
        if match.re is _ASSIGNMENT:
            name = match["name"].partition(".")[2] or match["name"]
            if name in matrices:
                cause = f"{match['name']} is set again, after line {matrices[name].line}."
                raise InputError(cause, "Keep one.", path, line)
            opening = max(match.start("table"), at)
            first = line + _count_lines(text[at:opening])
            matrices[name] = Matrix(path, match["name"], first, match["table"] or match["number"] or "")
        at, line = match.end(), line + _count_lines(match[0])
    return matrices


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _without_comments(lines: list[str]) -> Iterator[str]:
    """Each line with its end, its comments removed and its strings emptied."""
    depth = 0
    for line in lines:
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            yield "\n"
            continue
        code = _COMMENT.sub(lambda m: {"%": "", "#": "", ".": _CONTINUED}.get(m[0][0], "''"), line)
        yield code if code.endswith(_CONTINUED) else code + "\n"


def _refusal(path: Path, line: int, statement: str, rest: str) -> InputError:
    if re.match(r"[\w.]+\s*=\s*\[[^\]]*(\[|$)", rest):
        return InputError("The table that opens here is not closed.", "End it with `];`.", path, line)
    cause = (
        f"The file holds code (`{statement[:60]}`), which blbp never runs. Code can convert units or "
        "change the tables, so the tables alone would be misread."
    )
    return InputError(cause, _EXPORT, path, line)
