"""The network without its angles: a balance for each island, and a row of shift factors for each line.

Given all other elements, the flows on lines with a reactance are fixed by one square system. A line
therefore needs its row, and its shadow price, only while it might be full.
"""

from __future__ import annotations

import numpy as np

from blbp_cli.formulations.staircase import Staircases
from blbp_cli.market.highs import Array, LinearProgram, Part, Sparse
from blbp_cli.market.program import islands, line_ends, wired_lines

NEGLIGIBLE = 1e-12
"""Shift factors below this are rounding noise."""


class ShiftFactors:
    """Where the flows are not fixed, as in a loop of zero reactance, `balances` keeps all the LP's rows."""

    def __init__(self, staircases: Staircases) -> None:
        lp, whole = staircases.problem.lp, staircases.matrix
        nodes, size = len(lp.market.nodes), whole.shape[0]
        self.balances, self.balance_rhs = whole, staircases.rhs
        self.lines = self.fixed = np.zeros(0, int)
        """The lines whose rows are left out of `balances`, and the same with the angles."""
        self._rhs, self._others = staircases.rhs, whole
        wired = wired_lines(lp.market)
        if not wired.any():
            return

        lines = staircases.column_element[lp.flows][wired]
        fixed = np.concatenate([lines, staircases.column_element[lp.flows.stop :]])
        source, target = line_ends(lp.market)
        references, island = np.unique(islands(nodes, source[wired], target[wired]), return_inverse=True)
        inside = np.isin(whole.column, fixed)
        parts: list[Part] = [
            (whole.row[inside], np.searchsorted(fixed, whole.column[inside]), whole.value[inside]),
            (
                references,
                len(fixed) + np.arange(len(references)),
                1.0,
            ),  # Each island's imbalance, which is 0.
        ]
        square, zero, free = Sparse.of((size, size), parts), np.zeros(size), np.full(size, np.inf)
        self._system = LinearProgram(square, zero, (-free, free), (zero, zero))
        probe = np.cos(np.arange(size))
        if not self._system.use_columns_as_basis() or not np.allclose(
            self._system.divide(square.times(probe)), probe, rtol=0, atol=1e-8
        ):
            return

        row, column, value = whole.row[~inside], whole.column[~inside], whole.value[~inside]
        self.lines, self.fixed, self._references = lines, fixed, references
        self._others = Sparse(whole.shape, row, column, value)
        self.balances = Sparse.of((len(references), whole.shape[1]), [(island[row], column, value)])
        self.balance_rhs = np.zeros(len(references))
        self._rows: dict[int, Array] = {}

    def flows(self, q: Array, *, shifted: bool = True) -> Array:
        """The flows on `lines` when the other elements take q, with or without the phase shifts."""
        if not len(self.lines):
            return np.zeros(0)
        return self._system.divide(shifted * self._rhs - self._others.times(q))[: len(self.lines)]

    def row(self, line: int) -> Array:
        """The coefficients, one an element, of the row that defines this line's flow."""
        if line not in self._rows:
            unit = np.zeros(len(self._rhs))
            unit[np.searchsorted(self.lines, line)] = 1
            row = self._others.transposed_times(self._system.divide(unit, transposed=True))
            row[np.abs(row) < NEGLIGIBLE] = 0
            row[line] = 1
            self._rows[line] = row
        return self._rows[line]

    def complete(self, q: Array, p: Array, balance_duals: Array) -> tuple[Array, Array]:
        """The elements' quantities with the angles filled in, and the clearing LP's duals."""
        if not len(self.lines):
            return q, balance_duals
        q = q.copy()
        q[self.fixed] = self._system.divide(self._rhs - self._others.times(q))[: len(self.fixed)]
        return q, self._system.divide(p[np.concatenate([self.fixed, self._references])], transposed=True)
