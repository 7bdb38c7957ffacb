"""Reads the tables of a MATPOWER .m file, with the arithmetic that follows them. Other code is refused.

matpowercaseframes 2.1.1 picks the tables out with patterns and passes over the rest. Of MATPOWER 8.1's
78 cases it silently gives wrong tables for the 23 that convert their units afterwards, and it fails on
3 of PowerModels' 26 test cases. This reader accounts for every statement.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from blbp_cli.errors import InputError
from blbp_cli.inputs.grids.matlab_arithmetic import NUMBER, Unsupported, assign, evaluate, to_float
from blbp_cli.inputs.grids.matrix import SAVECASE, Matrix
from blbp_cli.inputs.text import read_text

MAX_FORMULAS = 2000
"""Each may pass over a whole table, so reading stays linear only while they are few."""

_STRING = r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\""
_COMMENT = re.compile(rf"(?<![\w\])}}.])(?:{_STRING})|[%#].*|\.\.\..*")
_IS_NUMBER = re.compile(rf"[-+]?(?:{NUMBER}|[Ii]nf|NaN|nan)")
_CONTINUED = "\v"
_GAP = rf"[ \t{_CONTINUED}]*+"
_NAME = r"[A-Za-z][\w.]*+"
_STATEMENT = re.compile(
    r"[\s;,]+|(?P<function>function)\b[^\n;]*"
    rf"|(?:(?P<word>end|endif|endfunction|return|define_constants|clc)"
    rf"|\[(?P<outputs>[\w\s,~]*+)\]{_GAP}={_GAP}(?P<index>idx_bus|idx_gen|idx_brch|idx_cost)"
    rf"|(?P<name>{_NAME}){_GAP}=\s*+(?P<literal>\[[^\[\]]*+\]|\{{[^{{}}]*+\}}|'\d+'|{_IS_NUMBER.pattern})"
    rf"){_GAP}(?=[;,\n])"
    r"|if\b(?P<condition>[^\n;]*)"
    rf"|(?P<target>{_NAME}){_GAP}(?P<cells>\([^=\n;]*\))?{_GAP}=(?P<formula>[^\n;]*)"
)
_KEYWORD = re.compile(
    r"\b(?:if|else|elseif|for|parfor|while|switch|try|function)\b|^[ \t]*(end|endif)\b", re.M
)

# What MATPOWER's idx_ functions return, in their order. A name is one more than the last, unless stated.
_INDEXES = {
    "idx_bus": "PQ PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
    "PF=14 QF PT QT MU_SF MU_ST ANGMIN=12 ANGMAX",
    "idx_cost": "PW_LINEAR POLYNOMIAL MODEL=1 STARTUP SHUTDOWN NCOST COST",
}


def read_matrices(path: Path) -> dict[str, Matrix]:
    """The case's fields by name, or the file's variables, as in format 1. A number is a table of one cell."""
    script = _Script(path)
    script.follow()
    for name, array in script.arrays.items():
        if name in script.matrices:
            script.matrices[name].values = array.tolist()
    cases = [name.removesuffix("bus") for name in script.matrices if name.partition(".")[2] == "bus"]
    if len(cases) > 1:
        raise script.matrices[f"{cases[1]}bus"].error("A second case starts here.", "Keep one.")
    prefix = cases[0] if cases else ""
    return {name.removeprefix(prefix): m for name, m in script.matrices.items() if name.startswith(prefix)}


class _Script:
    def __init__(self, path: Path) -> None:
        self.path, self.original = path, read_text(path).split("\n")
        self.strings: list[str] = []
        self.text = "".join(self._without_comments())
        self.matrices: dict[str, Matrix] = {}
        self.arrays: dict[str, Any] = {}
        """The current values of whatever a formula has used or set."""
        self.line, self.formulas = 1, 0

    def follow(self) -> None:
        at = 0
        while at < len(self.text):
            match = _STATEMENT.match(self.text, at)
            if match and (match["word"] == "return" or (match["function"] and self.matrices)):
                return
            try:
                end = self._carry_out(match)
            except Unsupported:
                raise self._refusal(at) from None
            at, self.line = end, self.line + _count_lines(self.text[at:end])

    def _carry_out(self, match: re.Match[str] | None) -> int:
        """Returns where the next statement starts."""
        if match is None:
            raise Unsupported
        if match["literal"]:
            self._set_literal(match)
        elif match["index"]:
            # Outputs past those listed here stay unknown, so a formula that uses one is refused.
            names, known = re.findall(r"[\w~]+", match["outputs"]), _indexes(match["index"]).values()
            self.arrays |= dict(zip(names, known, strict=False))
        elif match["word"] == "define_constants":
            for function in _INDEXES:
                self.arrays |= _indexes(function)
        elif match["target"]:
            self._set_formula(match["target"], match["cells"], self._evaluate(match["formula"]))
        elif match["condition"] is not None and not self._evaluate(match["condition"]).all():
            closing = _KEYWORD.search(self.text, match.end())
            if closing is None or not closing[1]:
                raise Unsupported
            return closing.end()
        return match.end()

    def _set_literal(self, match: re.Match[str]) -> None:
        name, literal = match["name"], match["literal"]
        if name in self.matrices and "." in name:
            cause = f"{name} is set again, after line {self.matrices[name].line}."
            raise InputError(cause, "Keep one.", self.path, self.line)
        line = self.line + _count_lines(self.text[match.start() : match.start("literal")])
        matrix = self.matrices[name] = Matrix(self.path, name, line=line)
        self.arrays.pop(name, None)
        rows = []
        for text in literal.strip("[]{}").split("\n"):
            for row in filter(str.strip, text.replace(",", " ").split(";")):
                rows.append(row)
                matrix.lines.append(line)
            line += 1 + text.count(_CONTINUED)
        if "'" in literal:
            matrix.texts = [[self.strings[int(at)] for at in re.findall(r"'(\d+)'", row)] for row in rows]
        matrix.is_table = literal[0] == "[" and bool(rows) and not matrix.texts
        matrix.read = lambda: [
            [self._number(word, name, line) for word in row.split()]
            for row, line in zip(rows, matrix.lines, strict=True)
        ]

    def _number(self, word: str, table: str, line: int) -> float:
        try:
            return to_float(word) if _IS_NUMBER.fullmatch(word) else evaluate(word).item()
        except Unsupported:
            shown = "Text" if "'" in word else f"'{word[:40]}'"
            mend = f"Write a number, or arithmetic without spaces or variables. Or: {SAVECASE}"
            raise InputError(f"{shown} in {table} is not a plain number.", mend, self.path, line) from None

    def _evaluate(self, formula: str) -> Any:
        self.formulas += 1
        if self.formulas > MAX_FORMULAS:
            cause = f"The file holds more than {MAX_FORMULAS:,} formulas."
            raise InputError(cause, SAVECASE, self.path, self.line)
        return evaluate(formula, self._lookup)

    def _lookup(self, name: str) -> Any:
        if name not in self.arrays and name in self.matrices:
            self.arrays[name] = np.array(self.matrices[name].rows(1), ndmin=2)
        return self.arrays.get(name)

    def _set_formula(self, name: str, cells: str | None, value: Any) -> None:
        if cells is None:
            self.matrices[name] = Matrix(self.path, name, is_table=value.size > 1, line=self.line)
            self.arrays[name] = value.copy()
        elif (table := self._lookup(name)) is not None:
            assign(table, cells, value, self._lookup)
        else:
            raise Unsupported

    def _without_comments(self) -> Iterator[str]:
        """Each line with its end, without comments, and with each string's position in place of its text."""

        def replace(match: re.Match[str]) -> str:
            first = match[0][0]
            if first in "%#.":
                return _CONTINUED if first == "." else ""
            self.strings.append(match[0][1:-1].replace(2 * first, first))
            return f"'{len(self.strings) - 1}'"

        depth = 0
        for line in self.original:
            depth += line.strip() in ("%{", "#{")
            if depth:
                depth -= line.strip() in ("%}", "#}")
                yield "\n"
                continue
            code = _COMMENT.sub(replace, line)
            yield code if code.endswith(_CONTINUED) else code + "\n"

    def _refusal(self, at: int) -> InputError:
        if re.match(r"[\w.]+\s*=\s*(\[[^\]=]*+(=|$)|\{[^}=]*+(=|$))", self.text[at:]):
            cause, mend = "The table that opens here is not closed.", "End it with `];`, or names with `};`."
            return InputError(cause, mend, self.path, self.line)
        cause = (
            f"The file holds code (`{self.original[self.line - 1].strip()[:60]}`), which blbp never runs. "
            "It works out only arithmetic on cells that exist, and the tables alone might be misread."
        )
        return InputError(
            cause, f"If that is a remark, put % before it. Or: {SAVECASE}", self.path, self.line
        )


def _indexes(function: str) -> dict[str, Any]:
    values, value = {}, 0
    for word in _INDEXES[function].split():
        name, _, stated = word.partition("=")
        value = int(stated or value + 1)
        values[name] = np.array([[float(value)]])
    return values


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)
