"""Works out the MATLAB arithmetic with which case files convert their units. It can reach nothing else."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

NUMBER = r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
MAX_LENGTH = 300
"""Characters in a formula. This also keeps its nesting within Python's recursion limit."""

_TOKEN = re.compile(rf"{NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\[[\w\s,]*\]|\S")
_FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

Lookup = Callable[[str], Any]
"""A variable's value as a two-dimensional array, or None."""


class Unsupported(Exception):
    """The text is not arithmetic that is understood here, or has no real value."""


def to_float(word: str) -> float:
    return float(word.replace("d", "e").replace("D", "e"))


def evaluate(text: str, lookup: Lookup = lambda name: None) -> Any:
    """A formula's value, as a two-dimensional array."""
    formula = _Formula(text, lookup)
    try:
        with np.errstate(all="raise"):
            value = formula.sum()
    except FloatingPointError:
        raise Unsupported from None
    formula.expect("")
    return value


def assign(table: Any, subscripts: str, value: Any, lookup: Lookup) -> None:
    """Carry out `table(rows, columns) = value`."""
    formula = _Formula(subscripts, lookup)
    cells = formula.cells(table)
    formula.expect("")
    if value.size != 1 and value.shape != table[cells].shape:
        raise Unsupported
    table[cells] = value


class _Formula:
    """Recursive descent, a method for each level of MATLAB's precedence."""

    def __init__(self, text: str, lookup: Lookup) -> None:
        if len(text) > MAX_LENGTH or text.count("(") > MAX_LENGTH // 10:
            raise Unsupported
        self.tokens, self.lookup = ["", *reversed(_TOKEN.findall(text))], lookup

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def expect(self, token: str) -> None:
        if self.tokens.pop() != token:
            raise Unsupported

    def sum(self) -> Any:
        value = self.product()
        while sign := self.take("+", "-"):
            value = _combine(sign, value, self.product())
        return value

    def product(self) -> Any:
        value = self.signed(self.power)
        while sign := self.take("*", "/", ".*", "./"):
            value = _combine(sign, value, self.signed(self.power))
        return value

    def signed(self, operand: Callable[[], Any]) -> Any:
        if sign := self.take("+", "-"):
            return self.signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def power(self) -> Any:
        value = self.atom()
        while sign := self.take("^", ".^"):
            value = _combine(sign, value, self.signed(self.atom))
        return value

    def atom(self) -> Any:
        token = self.tokens.pop()
        if re.fullmatch(NUMBER, token):
            return np.array([[to_float(token)]])
        if token.endswith("]"):
            parts = [evaluate(word, self.lookup) for word in re.findall(r"\w+", token)]
            if not parts or any(part.size != 1 for part in parts):
                raise Unsupported
            return np.hstack(parts)
        if (value := self.lookup(token)) is not None:
            return value[self.cells(value)] if self.tokens[-1:] == ["("] else value
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        if token != "(" and not (token in _FUNCTIONS and self.take("(")):
            raise Unsupported
        value = self.sum()
        self.expect(")")
        return value if token == "(" else _FUNCTIONS[token](value)

    def cells(self, table: Any) -> Any:
        self.expect("(")
        rows = self.positions(table.shape[0])
        self.expect(",")
        columns = self.positions(table.shape[1])
        self.expect(")")
        return np.ix_(rows, columns)

    def positions(self, size: int) -> Any:
        if self.take(":"):
            return np.arange(size)
        at = self.position_list(size)
        if self.take(":"):
            last = self.position_list(size)
            if at.size != 1 or last.size != 1:
                raise Unsupported
            return np.arange(at[0], last[0] + 1)
        return at

    def position_list(self, size: int) -> Any:
        at = np.array([size]) if self.take("end") else self.sum().ravel()
        if at.size > size or not ((at >= 1) & (at <= size) & (at == at.round())).all():
            raise Unsupported
        return at.astype(int) - 1


def _combine(sign: str, left: Any, right: Any) -> Any:
    """Cell by cell. Between tables, MATLAB's `*`, `/` and `^` are matrix operations, which are left out."""
    one, other = left.size == 1, right.size == 1
    alike = one or other or left.shape == right.shape
    if not {"*": one or other, "/": other, "^": one and other}.get(sign, alike):
        raise Unsupported
    return _OPERATORS[sign[-1]](left, right)
