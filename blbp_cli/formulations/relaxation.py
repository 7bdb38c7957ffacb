"""The LP relaxation of the staircases, in which each element may mix the corners of its pieces.

It maximises Σ_firm (true gain − payment) subject to the network, to p = a·y, and to Σ payments =
rhs·y. That is exact when every element keeps to one piece.

Most loads are served and most lines are slack, so most elements *rest* on one piece, where they add
nothing to the LP. After each solve, a resting element is woken if the solution leaves its piece (a
violated row) or if one of its corners has a positive reduced gain (a missing column). When none is,
the value is that of the whole LP.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.formulations.corners import Corners
from blbp_cli.formulations.shift_factors import ShiftFactors
from blbp_cli.formulations.staircase import Pieces, Staircases
from blbp_cli.market.highs import Array, Ending, LinearProgram, Part, Sparse

TOLERANCE = 1e-8
"""In the LP's units, where a typical price or quantity is near 16."""
WAKE_AT_ONCE = 4
"""Neighbours tend to be violated together, and the worst of them often mends the rest."""
FAR = 1e7
"""How far along its ray an unbounded solution is looked at. That steers the search and proves nothing."""
_PAYMENTS, _PROFIT = 0, 1


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True)
class Mixture:
    """A solution of the relaxation. The value is −∞ if there is none, and +∞ if it is unbounded."""

    value: float
    q: Array = field(default_factory=_nothing)
    p: Array = field(default_factory=_nothing)
    balance_duals: Array = field(default_factory=_nothing)
    shares: Array = field(default_factory=_nothing)
    """Each corner's share of its element."""
    reduced: Array = field(default_factory=_nothing)
    """What moving an element wholly to each corner would change the value by, at most."""


class Relaxation:
    """`resting` holds each element's piece to rest on, or −1."""

    def __init__(
        self,
        staircases: Staircases,
        network: ShiftFactors,
        pieces: Pieces,
        resting: Array,
        seconds_left: Callable[[], float],
    ) -> None:
        self.pieces, self.resting, self._network, self._seconds_left = pieces, resting, network, seconds_left
        count, self._balances = len(resting), network.balances.shape[0]
        self.origin = np.where((resting >= 0) & (staircases.node >= 0), pieces.q_low[resting], 0.0)
        self.corners = corners = Corners(pieces, self.origin)
        self.profit = np.where(staircases.owned[corners.element], corners.gain - corners.payment, 0.0)
        self._gain = self.profit
        # A share cannot pass 1. With a bound that it never reaches, any basis suits the dual simplex.
        self._upper = np.where(corners.weight > 0, 2.0, np.inf)
        self._first_corner = np.flatnonzero(np.diff(corners.element, prepend=-1))
        self._is_line = np.zeros(count, bool)
        self._is_line[network.lines] = True
        self._idle_flows = np.zeros(count)
        self._idle_flows[network.lines] = network.flows(self.origin)
        # A resting node's price, or a resting line's flow, must stay within these.
        self._least = np.where(self._is_line, pieces.q_low[resting], pieces.p_low[resting])
        self._most = np.where(self._is_line, pieces.q_high[resting], pieces.p_high[resting])

        self.awake = np.zeros(count, bool)
        self._asleep_corner = np.ones(len(corners.q), bool)
        self._open, self._admitted = np.ones((2, len(corners.q)), bool)
        self._elements, self._element_rows, self._quantity_columns = np.zeros((3, 0), int)
        self._corners, self._corner_columns = np.zeros((2, 0), int)
        self._column_of_corner = np.full(len(corners.q), -1)
        self._shifts = np.zeros((0, count))
        self._network_rows, self._dual_columns = 2 + np.arange(self._balances), np.arange(self._balances)
        rhs = network.balance_rhs - network.balances.times(self.origin)
        self._rhs = np.concatenate([[0.0, -np.inf], rhs])
        free = np.full(self._balances, np.inf)
        self._lp = LinearProgram(
            Sparse.of((len(self._rhs), self._balances), [(_PAYMENTS, self._dual_columns, -rhs)]),
            np.zeros(self._balances),
            (-free, free),
            (self._rhs, np.concatenate([[0.0, np.inf], rhs])),
            tolerance=TOLERANCE,
        )
        self._width = self._balances
        self.wake(np.flatnonzero(resting < 0))

    def wake(self, elements: Array) -> None:
        """Give these resting elements their rows and columns."""
        corners, network = self.corners, self._network
        lines = elements[self._is_line[elements]]
        self.awake[elements] = True
        new = np.flatnonzero(self._asleep_corner & self.awake[corners.element])
        self._asleep_corner[new] = False
        # Each element has three rows: its shares sum to 1, and they give its quantity and its price.
        rows = len(self._rhs) + 3 * np.arange(len(elements))
        line_rows = len(self._rhs) + 3 * len(elements) + np.arange(len(lines))
        sizes = np.cumsum([len(new), len(elements)])
        columns, quantities, duals = np.split(self._width + np.arange(sizes[-1] + len(lines)), sizes)
        row_of, quantity_of = np.zeros((2, len(self.awake)), int)
        row_of[elements], quantity_of[elements] = rows, quantities
        own = row_of[corners.element[new]]
        shifts = np.array([network.row(line) for line in lines.tolist()]).reshape(len(lines), len(self.awake))
        self._shifts = np.vstack([self._shifts, shifts])
        self._network_rows = np.append(self._network_rows, line_rows)
        self._dual_columns = np.append(self._dual_columns, duals)
        cell = np.flatnonzero(row_of[network.balances.column])
        balance, member = network.balances.row[cell], network.balances.column[cell]
        parts: list[Part] = [
            (_PAYMENTS, columns, corners.payment[new]),
            (_PAYMENTS, duals, -self._idle_flows[lines]),
            (_PROFIT, columns, self.profit[new]),
            (own, columns, corners.weight[new]),
            (own + 1, columns, corners.q[new]),
            (own + 2, columns, corners.p[new]),
            (rows + 1, quantities, -1.0),
            (2 + balance, quantity_of[member], network.balances.value[cell]),
            (row_of[member] + 2, balance, -network.balances.value[cell]),
            (self._network_rows[self._balances :, None], quantities, self._shifts[:, elements]),
            (rows + 2, self._dual_columns[self._balances :, None], -self._shifts[:, elements]),
            (line_rows[:, None], self._quantity_columns, shifts[:, self._elements]),
            (self._element_rows + 2, duals[:, None], -shifts[:, self._elements]),
        ]
        rhs = np.concatenate([np.tile([1.0, 0.0, 0.0], len(elements)), self._idle_flows[lines]])
        free = np.full(len(elements) + len(lines), np.inf)
        self._rhs, self._width = np.append(self._rhs, rhs), self._width + len(new) + len(free)
        self._lp.extend(
            Sparse.of((len(self._rhs), self._width), parts),
            np.append(self._gain[new], np.zeros(len(free))),
            (
                np.append(np.zeros(len(new)), -free),
                np.append(np.where(self._open[new], self._upper[new], 0.0), free),
            ),
            rhs,
        )
        self._elements = np.append(self._elements, elements)
        self._element_rows = np.append(self._element_rows, rows)
        self._quantity_columns = np.append(self._quantity_columns, quantities)
        self._corners = np.append(self._corners, new)
        self._corner_columns = np.append(self._corner_columns, columns)
        self._column_of_corner[new] = columns

    def restrict(self, first: Array, last: Array) -> None:
        """Keep each element between these two of its pieces."""
        corners = self.corners
        displaced = ~self.awake & ((first > self.resting) | (last < self.resting))
        if displaced.any():
            self.wake(np.flatnonzero(displaced))
        opened = (corners.last_piece >= first[corners.element]) & (
            corners.first_piece <= last[corners.element]
        )
        opened &= self._admitted
        changed = np.flatnonzero((opened != self._open) & ~self._asleep_corner)
        self._open = opened
        if len(changed):
            upper = np.where(opened[changed], self._upper[changed], 0.0)
            self._lp.set_bounds(self._column_of_corner[changed], np.zeros(len(changed)), upper)

    def require(self, profit: float) -> None:
        """Admit only mixtures that earn this much."""
        self._rhs[_PROFIT] = profit
        self._lp.set_row_bounds(_PROFIT, profit, math.inf)

    def aim(self, gain: Array) -> None:
        """Maximise this, one number a corner. It must be 0 on resting elements."""
        self._gain, wide = gain, np.zeros(self._width)
        wide[self._corner_columns] = gain[self._corners]
        self._lp.set_gain(wide)

    def confine(self, mixture: Mixture | None) -> None:
        """From the next `restrict` on, admit only mixtures that are as good as this optimal one."""
        self._admitted = np.ones_like(self._open) if mixture is None else mixture.reduced > -10 * TOLERANCE

    def piece_bounds(self, mixture: Mixture) -> Array:
        """For each piece, a bound on the value when its element keeps to it."""
        at_points = np.where(self.corners.weight > 0, mixture.reduced, -np.inf)
        return mixture.value + at_points[self.corners.of_piece].max(axis=0)

    def estimate(self, enough: float) -> float:
        """The value with no element woken, which is quick and proves nothing."""
        ending = self._lp.solve(enough=enough, seconds=self._seconds_left())
        return self._lp.value if ending is Ending.OPTIMAL else enough

    def solve(self, *, primal: bool = False, enough: float = -math.inf) -> Mixture:
        """The optimum. Once the value is proved to be at most `enough`, only such a bound is returned."""
        stop_at = enough
        while True:
            ending = self._lp.solve(primal=primal, enough=stop_at, seconds=self._seconds_left())
            if ending is Ending.INFEASIBLE:
                if not len(waking := self._refuters()):
                    return Mixture(-math.inf)
                self.wake(waking)
                continue
            if ending is Ending.UNBOUNDED:
                value, reduced, x = math.inf, np.zeros(len(self._open)), self._far_point()
            else:
                duals = self._lp.row_duals
                value, reduced = self._lp.value, self._reduced(duals, self._gain)
                if (ending is Ending.ENOUGH or value <= enough) and (
                    bound := self._bound(duals, reduced)
                ) <= enough:
                    return Mixture(bound)
                x = self._lp.x
            waking = self._tempted(reduced)
            if ending is not Ending.ENOUGH:
                q, p = self._values(x)
                seen = np.where(self._is_line, q, p)
                excess = np.where(self.awake, 0.0, np.maximum(self._least - seen, seen - self._most))
                waking = np.concatenate([waking, self._worst(excess)])
            if len(waking):
                self.wake(np.unique(waking))
            elif ending is Ending.ENOUGH:
                stop_at = -math.inf
            else:
                shares = np.zeros(len(reduced))
                shares[self._corners] = x[self._corner_columns]
                return Mixture(value, q, p, x[: self._balances], shares, reduced)

    def _refuters(self) -> Array:
        """The resting elements whose corners would break the proof that the LP is infeasible."""
        ray = None if self.awake.all() else self._lp.ray(Ending.INFEASIBLE)
        if ray is None:
            return np.flatnonzero(~self.awake)
        return self._tempted(self._reduced(-np.sign(self._rhs_value(ray)) * ray, 0.0))

    def _far_point(self) -> Array:
        x, ray = self._lp.x, self._lp.ray(Ending.UNBOUNDED)
        if ray is None:
            raise ClearingError("The LP solver found the relaxation unbounded, but gave no direction.")
        return x + FAR * np.where(np.abs(ray) > 1e-12, ray, 0.0)

    def _rhs_value(self, duals: Array) -> float:
        return float(duals @ np.where(np.isfinite(self._rhs), self._rhs, 0.0))

    def _prices(self, y: Array) -> Array:
        return (
            self._network.balances.transposed_times(y[: self._balances]) + y[self._balances :] @ self._shifts
        )

    def _with_flows(self, q: Array, scale: float) -> Array:
        """Fill in the resting lines' flows."""
        lines = self._network.lines
        flows = self._network.flows(q, shifted=False) + scale * self._idle_flows[lines]
        q[lines] = np.where(self.awake[lines], q[lines], flows)
        return q

    def _values(self, x: Array) -> tuple[Array, Array]:
        """Every element's q and p."""
        q = np.zeros(len(self.awake))
        q[self._elements] = x[self._quantity_columns]
        return self._with_flows(q, 1.0) + self.origin, self._prices(x[self._dual_columns])

    def _reduced(self, duals: Array, gain: Array | float) -> Array:
        """Every corner's reduced gain. A resting element's duals are those that make its piece free."""
        corners = self.corners
        on_share, on_price = np.zeros((2, len(self.awake)))
        on_share[self._elements], on_price[self._elements] = (
            duals[self._element_rows],
            duals[self._element_rows + 2],
        )
        on_price = self._with_flows(on_price, -duals[_PAYMENTS])
        on_quantity = self._prices(duals[self._network_rows])
        at = corners.element
        return (
            gain
            - duals[_PAYMENTS] * corners.payment
            - on_share[at] * corners.weight
            - on_quantity[at] * corners.q
            - on_price[at] * corners.p
        )

    def _bound(self, duals: Array, reduced: Array) -> float:
        """The Lagrangian bound that these duals prove, in which each element takes its best corner."""
        is_point = self.corners.weight > 0
        if (reduced[self._open & ~is_point] > 10 * TOLERANCE).any():
            return math.inf
        best = np.maximum.reduceat(np.where(self._open & is_point, reduced, -np.inf), self._first_corner)
        return self._rhs_value(duals) + float(best.sum())

    def _tempted(self, reduced: Array) -> Array:
        better = np.flatnonzero((reduced > TOLERANCE) & self._asleep_corner & self._open)
        if not len(better):
            return better
        gains = np.zeros(len(self.awake))
        np.maximum.at(gains, self.corners.element[better], reduced[better])
        return self._worst(gains)

    def _worst(self, scores: Array) -> Array:
        found = np.flatnonzero(scores > TOLERANCE)
        return found[np.argsort(-scores[found])[: WAKE_AT_ONCE + len(found) // 16]]
