"""The part of the relaxation that HiGHS holds, and what its solutions mean for the rest.

Rows: Σ payments = rhs·y, a floor on the profit, the network's balances and its awake lines, and three
for each awake element: its corners' shares sum to 1, and they give its quantity and its price.
Columns: a dual for each network row, a quantity for each awake element, and the corners' shares.
"""

from __future__ import annotations

import math

import numpy as np

from blbp_cli.formulations.corners import Corners
from blbp_cli.formulations.shift_factors import ShiftFactors
from blbp_cli.market.highs import Array, LinearProgram, Part, Sparse

TOLERANCE = 1e-8
"""In the LP's units, where a typical price or quantity is near 16."""
_PAYMENTS, _PROFIT, _FIRST_BALANCE = 0, 1, 2
_SHARE, _QUANTITY, _PRICE = 0, 1, 2


class GrowingLP:
    """Quantities count from `origin`, so an element that rests there is in no row."""

    def __init__(self, network: ShiftFactors, corners: Corners, origin: Array, profit: Array) -> None:
        self._network, self._corners, self._origin, self._profit = network, corners, origin, profit
        count, self._balances = len(origin), network.balances.shape[0]
        self.gain = profit
        self.awake, self.is_line = np.zeros((2, count), bool)
        self.is_line[network.lines] = True
        self.missing, self.is_open = np.ones((2, len(profit)), bool)
        # A share cannot pass 1. With a bound that it never reaches, any basis suits the dual simplex.
        self._upper = np.where(corners.weight > 0, 2.0, np.inf)
        self._idle_flows = np.zeros(count)
        self._idle_flows[network.lines] = network.flows(origin)
        self._shifts = np.zeros((0, count))
        self._elements, self._present = np.zeros((2, 0), int)
        self._row_of, self._quantity_of = np.zeros((2, count), int)
        self._column_of = np.zeros(len(profit), int)
        self._dual_columns = np.arange(self._balances)
        self._network_rows = _FIRST_BALANCE + self._dual_columns
        rhs = network.balance_rhs - network.balances.times(origin)
        self._rhs, self._width = np.concatenate([[0.0, 0.0], rhs]), self._balances
        free = np.full(self._balances, np.inf)
        self.program = LinearProgram(
            Sparse.of((len(self._rhs), self._width), [(_PAYMENTS, self._dual_columns, -rhs)]),
            np.zeros(self._width),
            (-free, free),
            (np.concatenate([[0.0, -np.inf], rhs]), np.concatenate([[0.0, np.inf], rhs])),
            tolerance=TOLERANCE,
            rescale=False,  # HiGHS's own scaling of the shares makes its simplex stall on long staircases.
        )

    def grow(self, elements: Array, new: Array) -> None:
        """Add resting elements, and missing corners of those or of awake ones."""
        corners, lines = self._corners, elements[self.is_line[elements]]
        columns = self._width + np.arange(len(new))
        self._row_of[elements] = len(self._rhs) + 3 * np.arange(len(elements))
        self._quantity_of[elements] = self._width + len(new) + np.arange(len(elements))
        own = self._row_of[corners.element[new]]
        parts: list[Part] = [
            (_PAYMENTS, columns, corners.payment[new]),
            (_PROFIT, columns, self._profit[new]),
            (own + _SHARE, columns, corners.weight[new]),
            (own + _QUANTITY, columns, corners.q[new]),
            (own + _PRICE, columns, corners.p[new]),
        ]
        if len(elements):
            parts += self._network_cells(elements, lines, self._width + len(new) + len(elements))
        rhs = np.concatenate([np.tile([1.0, 0.0, 0.0], len(elements)), self._idle_flows[lines]])
        free = np.full(len(elements) + len(lines), np.inf)
        self._rhs, self._width = np.append(self._rhs, rhs), self._width + len(new) + len(free)
        upper = np.where(self.is_open[new], self._upper[new], 0.0)
        self.program.extend(
            Sparse.of((len(self._rhs), self._width), parts),
            np.append(self.gain[new], np.zeros(len(free))),
            (np.append(np.zeros(len(new)), -free), np.append(upper, free)),
            rhs,
        )
        self.awake[elements], self.missing[new], self._column_of[new] = True, False, columns
        self._elements, self._present = np.append(self._elements, elements), np.append(self._present, new)

    def _network_cells(self, elements: Array, lines: Array, first_dual: int) -> list[Part]:
        """Each cell of the network comes twice: in Σ a q = rhs, and in p = a·y."""
        balances, old = self._network.balances, self._elements
        rows, quantities = self._row_of, self._quantity_of
        line_rows = len(self._rhs) + 3 * len(elements) + np.arange(len(lines))
        duals = first_dual + np.arange(len(lines))
        shifts = np.array([self._network.row(line) for line in lines.tolist()]).reshape(len(lines), len(rows))
        self._shifts = np.vstack([self._shifts, shifts])
        self._network_rows = np.append(self._network_rows, line_rows)
        self._dual_columns = np.append(self._dual_columns, duals)
        cell = np.flatnonzero((rows > 0)[balances.column] & ~self.awake[balances.column])
        balance, member, value = balances.row[cell], balances.column[cell], balances.value[cell]
        return [
            (_PAYMENTS, duals, -self._idle_flows[lines]),
            (rows[elements] + _QUANTITY, quantities[elements], -1.0),
            (_FIRST_BALANCE + balance, quantities[member], value),
            (rows[member] + _PRICE, balance, -value),
            (self._network_rows[self._balances :, None], quantities[elements], self._shifts[:, elements]),
            (rows[elements] + _PRICE, self._dual_columns[self._balances :, None], -self._shifts[:, elements]),
            (line_rows[:, None], quantities[old], shifts[:, old]),
            (rows[old] + _PRICE, duals[:, None], -shifts[:, old]),
        ]

    def open(self, opened: Array) -> None:
        """Let only these corners have a share."""
        changed = np.flatnonzero((opened != self.is_open) & ~self.missing)
        self.is_open = opened
        if len(changed):
            upper = np.where(opened[changed], self._upper[changed], 0.0)
            self.program.set_bounds(self._column_of[changed], np.zeros(len(changed)), upper)

    def require(self, profit: float) -> None:
        """Admit only mixtures that earn this much."""
        self._rhs[_PROFIT] = profit
        self.program.set_row_bounds(_PROFIT, profit, math.inf)

    def aim(self, gain: Array) -> None:
        """Maximise this, one number a corner. It must be 0 on resting elements."""
        self.gain, wide = gain, np.zeros(self._width)
        wide[self._column_of[self._present]] = gain[self._present]
        self.program.set_gain(wide)

    def rhs_value(self, duals: Array) -> float:
        return float(duals @ self._rhs)

    def values(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Every element's q and p, the balances' duals, and every corner's share."""
        q, shares = np.zeros(len(self.awake)), np.zeros(len(self.missing))
        q[self._elements] = x[self._quantity_of[self._elements]]
        shares[self._present] = x[self._column_of[self._present]]
        p = self._prices(x[self._dual_columns])
        return self._with_flows(q, 1.0) + self._origin, p, x[: self._balances], shares

    def reduced(self, duals: Array, gain: Array | float) -> Array:
        """Every corner's reduced gain. A resting element's duals are those that make its piece free."""
        corners, at, rows = self._corners, self._corners.element, self._row_of[self._elements]
        on_share, on_price = np.zeros((2, len(self.awake)))
        on_share[self._elements], on_price[self._elements] = duals[rows + _SHARE], duals[rows + _PRICE]
        on_price = self._with_flows(on_price, -duals[_PAYMENTS])
        on_quantity = self._prices(duals[self._network_rows])
        return (
            gain
            - duals[_PAYMENTS] * corners.payment
            - duals[_PROFIT] * self._profit
            - on_share[at] * corners.weight
            - on_quantity[at] * corners.q
            - on_price[at] * corners.p
        )

    def _prices(self, y: Array) -> Array:
        at_balances, at_lines = y[: self._balances], y[self._balances :]
        return self._network.balances.transposed_times(at_balances) + at_lines @ self._shifts

    def _with_flows(self, q: Array, scale: float) -> Array:
        """Fill in the resting lines' flows."""
        lines = self._network.lines
        flows = self._network.flows(q, shifted=False) + scale * self._idle_flows[lines]
        q[lines] = np.where(self.awake[lines], q[lines], flows)
        return q
