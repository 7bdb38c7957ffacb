"""Bids on the ticks that need no favour in ties.

Offering a share 1 − ε of the optimal dispatch, at true prices, earns at least 1 − ε of the optimum
in every clearing: welfare is concave in that share, and the profit is the share times its slope.
Blocks that cannot be withheld undercut the nodal price instead. Ticks and mixed firms can spoil
either move, so several are tried, and each is judged by its exact worst case.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from blbp_cli.case import Settings
from blbp_cli.errors import ClearingError
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.program import Point
from blbp_cli.market.settlement import settle, tidy
from blbp_cli.numerics.arrays import Array
from blbp_cli.solvers.recovery import NOISE, bid_arrays
from blbp_cli.solvers.solution import SafeBids

CLOSE, CLOSE_ENOUGH = 0.999, 0.9999
CONCESSIONS = (0.0, 1e-5, 9e-5, 9e-4, 5e-3, 3e-2, 0.2)
NUDGE_WORK = 20_000
"""Nudging single bids stops after clearing this many columns in all."""

Choice = tuple[Array, Array]
"""Each column's gain as bid, and its quantity or reported capacity."""


def find_safe_bids(problem: FirmProblem, point: Point, settings: Settings) -> SafeBids | None:
    """The best worst case found near `point`. None if the market clears at none of the bids tried."""
    search = _Search(problem, settings)
    target = problem.profit(point) - NOISE * problem.typical_money

    def within(share: float) -> bool:
        return search.profit >= target - (1 - share) * abs(target)

    ample = bid_arrays(problem, problem.truthful)[1]
    search.consider((problem.lp.gain, np.where(np.isfinite(problem.full_size), problem.full_size, ample)))
    for concession in CONCESSIONS:
        if within(min(CLOSE_ENOUGH, 1 - concession)):
            break
        for choice in search.concede(point, concession):
            if search.consider(choice) and within(CLOSE_ENOUGH):
                break
    for choice in islice(search.nudges(), NUDGE_WORK // len(problem.lp.gain)):
        if within(CLOSE):
            break
        search.consider(choice)
    if search.best is None:
        return None
    bids = problem.bids(*search.best)
    return SafeBids(bids, search.profit, search.price_tick, search.quantity_tick, within(CLOSE))


def _default_tick(typical: float) -> float:
    """A hundredth, or finer where the market's numbers are small."""
    return float(f"1e{min(-2, math.floor(math.log10(typical)))}")


class _Search:
    def __init__(self, problem: FirmProblem, settings: Settings) -> None:
        self._problem, lp = problem, problem.lp
        self.price_tick = settings.price_tick or _default_tick(lp.typical_price / 1000)
        self.quantity_tick = settings.quantity_tick or _default_tick(lp.typical_quantity / 10_000)
        self.best: Choice | None = None
        self.profit = -math.inf
        self._seen: set[bytes] = set()

    def consider(self, choice: Choice) -> bool:
        """Put the bids on the ticks, and keep them if their worst case is the best so far."""
        problem = self._problem
        gain, size = self._on_ticks(*choice)
        key = gain[problem.owned].tobytes() + size[problem.owned].tobytes()
        if key in self._seen:
            return False
        self._seen.add(key)
        lp = problem.lp.with_bids(problem.bids(gain, size))
        try:
            worst = problem.extreme_clearing(lp, -1)
        except ClearingError:
            return False
        profit = -math.inf if worst is None else settle(lp, worst).profit_of(problem.firm)
        if profit <= self.profit:
            return False
        self.best, self.profit = (gain, size), profit
        return True

    def _on_ticks(self, gain: Array, size: Array) -> Choice:
        """The rules come first: a limit that leaves no tick to choose is bid as it is."""
        problem, lp, tick = self._problem, self._problem.lp, self.price_tick
        least, most = _up(problem.least_gain, tick), -_up(-lp.gain, tick)
        gain = np.where(least <= most, np.clip(_up(gain, tick), least, most), lp.gain)
        chosen = -_up(
            -np.clip(np.where(problem.may_withhold, size, 0), 0, problem.full_size), self.quantity_tick
        )
        chosen = np.where(problem.may_withhold, np.minimum(chosen, problem.full_size), problem.full_size)
        return np.clip(gain, problem.least_gain, lp.gain), chosen

    def concede(self, point: Point, concession: float) -> Iterator[Choice]:
        """Give up this share, and at least a tick, of each quantity or of each margin or of both."""
        problem, lp = self._problem, self._problem.lp
        _, size = bid_arrays(problem, point)
        margins = np.maximum(lp.margins(point.y), 0)
        runs = point.x > NOISE * lp.typical_quantity
        size[lp.blocks] *= runs[lp.blocks]
        size[~problem.owned] = 0
        pays = np.abs(lp.margins(point.y)) > NOISE * lp.typical_price
        less = np.where(pays, size - np.maximum(concession * size, self.quantity_tick / 2), size)
        undercut = lp.gain - margins + np.maximum(concession * margins, self.price_tick / 2)
        undercut = np.where(runs, undercut, problem.least_gain)
        truthful = np.where(problem.may_withhold, lp.gain, undercut)
        only_lines = np.concatenate([size[lp.blocks], less[lp.blocks.stop :]])
        more = size + self.quantity_tick
        yield truthful, less
        yield from product(
            [np.where(problem.may_withhold & ~runs, lp.gain, undercut)], [only_lines, less, size, more]
        )
        yield np.where(runs | problem.may_withhold, lp.gain, problem.least_gain), less
        yield truthful, size

    def nudges(self) -> Iterator[Choice]:
        """Move one price or quantity of the best bids at a time, for as long as that helps."""
        problem, before = self._problem, -math.inf
        while self.best is not None and self.profit > before:
            before = self.profit
            for ticks, column in product(
                (1, -1, 3, -3, 1e12, -1e12), np.flatnonzero(problem.chosen).tolist()
            ):
                for which, tick in enumerate((self.price_tick, self.quantity_tick)):
                    choice = self.best[0].copy(), self.best[1].copy()
                    choice[which][column] += ticks * tick
                    yield choice


def _up(values: Array, tick: float) -> Array:
    """Round up to the tick. A value within rounding noise of a tick is on it."""
    return np.array(tidy(np.ceil(values / tick - 1e-6) * tick, tick))
