"""The LP relaxation of the staircases, in which each element may mix the corners of its pieces.

It maximises Σ_firm (true gain − payment) subject to the network, to p = a·y, and to Σ payments =
rhs·y. That is exact when every element keeps to one piece.

Most loads are served and most lines are slack, so most elements *rest* on one piece, where they add
nothing to the LP, and of a long staircase only a few corners matter. After each solve, a resting
element is woken if the solution leaves its piece (a violated row), and a corner is added if its
reduced gain is positive (a missing column). When neither happens, the value is that of the whole LP.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.formulations.corners import Corners
from blbp_cli.formulations.growing_lp import TOLERANCE, GrowingLP
from blbp_cli.formulations.shift_factors import ShiftFactors
from blbp_cli.formulations.staircase import Pieces, Staircases
from blbp_cli.market.highs import Array, Ending

WAKE_AT_ONCE = 4
"""Neighbours tend to be violated together, and the worst of them often mends the rest."""
FIRST_CORNERS = 32
"""A staircase with more corners starts with about this many, evenly spread."""
NEIGHBOURS = np.array([-9, -4, -2, -1, 0, 1, 2, 4, 9])
"""These come with a corner that is added, since the optimum is likely to move on to them."""
FAR = 1e7
"""How far along its ray an unbounded solution is looked at. That steers the search and proves nothing."""
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Mixture:
    """A solution of the relaxation. The value is −∞ if there is none, and +∞ if it is unbounded."""

    value: float
    q: Array = field(default_factory=_NONE.copy)
    p: Array = field(default_factory=_NONE.copy)
    balance_duals: Array = field(default_factory=_NONE.copy)
    shares: Array = field(default_factory=_NONE.copy)
    """Each corner's share of its element."""
    reduced: Array = field(default_factory=_NONE.copy)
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
        self.pieces, self.resting, self._seconds_left = pieces, resting, seconds_left
        self.origin = np.where((resting >= 0) & (staircases.node >= 0), pieces.q_low[resting], 0.0)
        self.corners = corners = Corners(pieces, self.origin)
        self.profit = np.where(staircases.owned[corners.element], corners.gain - corners.payment, 0.0)
        self._lp = lp = GrowingLP(network, corners, self.origin, self.profit)
        self.awake, self.aim, self.require = lp.awake, lp.aim, lp.require
        # A resting node's price, or a resting line's flow, must stay within these.
        self._least = np.where(lp.is_line, pieces.q_low[resting], pieces.p_low[resting])
        self._most = np.where(lp.is_line, pieces.q_high[resting], pieces.p_high[resting])
        self._admitted = np.ones(len(corners.q), bool)
        self._first_corner = np.flatnonzero(np.diff(corners.element, prepend=-1))
        stride = -(-np.bincount(corners.element) // FIRST_CORNERS)
        self._long = np.flatnonzero(stride > 1)
        self._is_seed = (np.arange(len(corners.q)) % stride[corners.element] == 0) | (corners.weight == 0)
        self._is_seed[
            corners.of_piece[:, np.concatenate([pieces.first, pieces.last, resting[resting >= 0]])]
        ] = True
        self.wake(np.flatnonzero(resting < 0))

    def wake(self, elements: Array, corners: Array = _NONE) -> None:
        """Bring these elements and corners into the LP, with the corners' own elements."""
        at, lp = self.corners.element, self._lp
        waking = np.zeros(len(self.awake), bool)
        waking[elements] = waking[at[corners]] = True
        waking &= ~self.awake
        wanted = self._is_seed & waking[at]
        near = np.clip(corners[:, None] + NEIGHBOURS, 0, len(at) - 1)
        wanted[near[at[near] == at[corners, None]]] = True
        lp.grow(np.flatnonzero(waking), np.flatnonzero(wanted & lp.missing))

    def restrict(self, first: Array, last: Array) -> None:
        """Keep each element between these two of its pieces."""
        corners, at = self.corners, self.corners.element
        self._lp.open((corners.last_piece >= first[at]) & (corners.first_piece <= last[at]) & self._admitted)
        displaced = ~self.awake & ((first > self.resting) | (last < self.resting))
        ends = _NONE
        if len(self._long):
            long = self._long[(self.awake | displaced)[self._long]]
            ends = corners.of_piece[:, np.concatenate([first[long], last[long]])].ravel()
            ends = ends[self._lp.missing[ends]]
        if displaced.any() or len(ends):
            self.wake(np.flatnonzero(displaced), ends)

    def confine(self, mixture: Mixture | None) -> None:
        """From the next `restrict` on, admit only mixtures that are as good as this optimal one."""
        self._admitted[:] = True if mixture is None else mixture.reduced > -10 * TOLERANCE

    def piece_bounds(self, mixture: Mixture) -> Array:
        """For each piece, a bound on the value when its element keeps to it."""
        at_points = np.where(self.corners.weight > 0, mixture.reduced, -np.inf)
        return mixture.value + at_points[self.corners.of_piece].max(axis=0)

    def estimate(self, enough: float) -> float:
        """The value with nothing added, which is quick and proves nothing."""
        program = self._lp.program
        ending = program.solve(enough=enough, seconds=self._seconds_left())
        return program.value if ending is Ending.OPTIMAL else enough

    def solve(self, *, primal: bool = False, enough: float = -math.inf) -> Mixture:
        """The optimum. Once the value is proved to be at most `enough`, only such a bound is returned."""
        lp, program, stop_at = self._lp, self._lp.program, enough
        while True:
            ending = program.solve(primal=primal, enough=stop_at, seconds=self._seconds_left())
            if ending is Ending.INFEASIBLE:
                if not len(tempted := self._refuters()):
                    return Mixture(-math.inf)
                self.wake(_NONE, tempted)
                continue
            if ending is Ending.UNBOUNDED:
                value, reduced = math.inf, np.zeros(len(lp.missing))
            else:
                duals = program.row_duals
                value, reduced = program.value, lp.reduced(duals, lp.gain)
                if (ending is Ending.ENOUGH or value <= enough) and (
                    bound := self._bound(duals, reduced)
                ) <= enough:
                    return Mixture(bound)
            tempted, violated = self._tempted(reduced), _NONE
            if ending is not Ending.ENOUGH:
                q, p, balance_duals, shares = lp.values(program.x if value < math.inf else self._far_point())
                seen = np.where(lp.is_line, q, p)
                violated = _worst(
                    np.where(self.awake, 0.0, np.maximum(self._least - seen, seen - self._most))
                )
            if len(tempted) or len(violated):
                self.wake(violated, tempted)
            elif ending is Ending.ENOUGH:
                stop_at = -math.inf
            else:
                return Mixture(value, q, p, balance_duals, shares, reduced)

    def _refuters(self) -> Array:
        """The missing corners that would break the proof that the LP is infeasible."""
        lp = self._lp
        ray = lp.program.ray(Ending.INFEASIBLE) if lp.missing.any() else None
        if ray is None:
            return np.flatnonzero(lp.missing)
        return self._tempted(lp.reduced(-np.sign(lp.rhs_value(ray)) * ray, 0.0))

    def _far_point(self) -> Array:
        x, ray = self._lp.program.x, self._lp.program.ray(Ending.UNBOUNDED)
        if ray is None:
            raise ClearingError("The LP solver found the relaxation unbounded, but gave no direction.")
        return x + FAR * np.where(np.abs(ray) > 1e-12, ray, 0.0)

    def _bound(self, duals: Array, reduced: Array) -> float:
        """The Lagrangian bound that these duals prove, in which each element takes its best corner."""
        is_point, is_open = self.corners.weight > 0, self._lp.is_open
        if (reduced[is_open & ~is_point] > 10 * TOLERANCE).any():
            return math.inf
        best = np.maximum.reduceat(np.where(is_open & is_point, reduced, -np.inf), self._first_corner)
        return self._lp.rhs_value(duals) + float(best.sum())

    def _tempted(self, reduced: Array) -> Array:
        """The best missing corner of each awake element, and of the resting ones that gain the most."""
        better = np.flatnonzero((reduced > TOLERANCE) & self._lp.missing & self._lp.is_open)
        if not len(better):
            return better
        better = better[np.argsort(reduced[better])]
        best, gains = np.zeros(len(self.awake), int), np.zeros(len(self.awake))
        best[self.corners.element[better]], gains[self.corners.element[better]] = better, reduced[better]
        return best[np.concatenate([np.flatnonzero(gains * self.awake), _worst(gains * ~self.awake)])]


def _worst(scores: Array) -> Array:
    found = np.flatnonzero(scores > TOLERANCE)
    return found[np.argsort(-scores[found])[: WAKE_AT_ONCE + len(found) // 16]]
