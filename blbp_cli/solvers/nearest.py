"""Of the bids that earn as much, those nearest the truth, so that only the moves that matter are left."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from time import perf_counter

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.model import Bids
from blbp_cli.market.program import Point
from blbp_cli.numerics.arrays import Indices
from blbp_cli.solvers.recovery import bid_arrays

WORK = 30_000
"""Taking moves back stops after clearing this many columns in all."""


def nearest_bids(problem: FirmProblem, point: Point, deadline: float) -> tuple[Bids, Point]:
    """Take back each move without which the best tie pays no less: an entity's together, then one by one."""
    lp, full = problem.lp, problem.full_size
    gain, size = bid_arrays(problem, point)
    truth = np.where(np.isfinite(full) & ~problem.scheduled, full, size)
    least = problem.profit(point) - 1e-11 * (abs(problem.profit(point)) + problem.typical_money)

    def moves() -> Iterator[Indices]:
        for one_by_one in (False, True):
            for name in problem.truthful_bids:
                at = lp.columns[name]
                moved = at.start + np.flatnonzero((gain[at] != lp.gain[at]) | (size[at] != truth[at]))
                if len(moved) > one_by_one:
                    yield from moved[:, None] if one_by_one else [moved]

    for columns in islice(moves(), WORK // len(gain)):
        if perf_counter() > deadline:
            break
        tried_gain, tried_size = gain.copy(), size.copy()
        tried_gain[columns], tried_size[columns] = lp.gain[columns], truth[columns]
        with suppress(ClearingError):
            best = problem.extreme_clearing(lp.with_bids(problem.bids(tried_gain, tried_size)), +1)
            if best is not None and problem.profit(best) >= least:
                gain, size, point = tried_gain, tried_size, best
    return problem.bids(gain, size), point
