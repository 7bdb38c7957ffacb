"""Each nodal price's range over all optima (the paper's section 6.2).

A tree that keeps ties ends in leaves that hold every optimum. In each, the optima lie on the optimal
face of the relaxation, and a second search pushes each price up and down within that face.
"""

from __future__ import annotations

import math

import numpy as np

from blbp_cli.case import Settings
from blbp_cli.errors import ClearingError
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.highs import Array
from blbp_cli.market.program import Point
from blbp_cli.market.settlement import tidy
from blbp_cli.solvers.exact.branching import Brancher
from blbp_cli.solvers.exact.heuristics import Heuristics
from blbp_cli.solvers.exact.lazy import LazyRelaxation
from blbp_cli.solvers.exact.pieces import ON_STAIRCASE
from blbp_cli.solvers.exact.state import State, UnboundedProfitError
from blbp_cli.solvers.exact.tree import Tree, settle_unbounded
from blbp_cli.solvers.interface import UNBOUNDED_PROFIT


def price_ranges(problem: FirmProblem, optimum: Point, settings: Settings) -> dict[str, tuple[float, float]]:
    """Raises TimeoutError at the time limit, and ClearingError if the LP solver gives up."""
    lp, state = problem.lp, State(problem, settings, lambda profit, bound: None)
    state.offer_point(optimum)
    state.keeps_ties = True
    relaxation, brancher = state.relax(state.staircases.pieces), Brancher(len(state.staircases.owned))
    tree = Tree(state, relaxation, brancher, Heuristics(state))
    try:
        tree.search()
    except UnboundedProfitError:
        raise ClearingError(UNBOUNDED_PROFIT) from None
    if state.bound > state.best + 100 * state.tie:
        raise ClearingError("The LP solver could not search every part of the problem.")

    prices = state.point.y[: len(lp.market.nodes)] / lp.price_unit
    reach = np.array([-prices, prices])
    for value, first, last in tree.leaves:
        if value > state.cutoff:
            relaxation.confine(None)
            relaxation.aim(relaxation.corners.profit)
            relaxation.restrict(first, last)
            relaxation.confine(relaxation.explore())
            for side, node in np.ndindex(reach.shape):
                _push(relaxation, brancher, (first, last), reach, side, node)
    limited = np.isfinite(reach)
    reach[limited] = tidy(reach[limited] * lp.price_unit, 1000 * lp.typical_price)
    return {
        node: (0.0 - low, high) for node, (low, high) in zip(lp.market.nodes, reach.T.tolist(), strict=True)
    }


def _push(
    relaxation: LazyRelaxation,
    brancher: Brancher,
    ranges: tuple[Array, Array],
    reach: Array,
    side: int,
    node: int,
) -> None:
    """Raise `reach`, the greatest −price and +price seen at each node, until this entry is proved."""
    corners = relaxation.corners
    if not relaxation.awake[node]:
        relaxation.wake(np.array([node]))
    relaxation.aim((2 * side - 1) * (corners.element == node) * corners.p)
    waiting = [ranges]
    while waiting and reach[side, node] < math.inf:
        first, last = waiting.pop()
        relaxation.restrict(first, last)
        mixture = relaxation.explore(primal=True)
        if mixture.value <= reach[side, node] + ON_STAIRCASE:
            continue
        splits = brancher.choose(relaxation, mixture, first, last, -math.inf)
        if not splits and mixture.value == math.inf:
            splits = settle_unbounded(relaxation, mixture, first, last)
            if not splits:
                reach[side, node] = math.inf
        elif not splits:
            prices = mixture.p[: reach.shape[1]]
            np.maximum(reach, [-prices, prices], out=reach)
        waiting += [split.applied(first, last) for split in splits]
