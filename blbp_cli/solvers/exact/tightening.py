"""Removes the parts of the staircases on which the best profit cannot be beaten."""

from __future__ import annotations

import math

import numpy as np

from blbp_cli.numerics.arrays import Indices
from blbp_cli.solvers.exact.lazy import LazyRelaxation, Mixture
from blbp_cli.solvers.exact.pieces import Box, Pieces
from blbp_cli.solvers.exact.state import State


def by_reduced_gains(
    state: State, relaxation: LazyRelaxation, mixture: Mixture, first: Indices, last: Indices
) -> tuple[Indices, Indices]:
    """Narrow each element's range of pieces, by the bounds that come free with the mixture's duals."""
    pieces = relaxation.pieces
    bounds, inside = relaxation.piece_bounds(mixture), pieces.between(first, last)
    hopeless = bounds <= state.cutoff
    state.close(bounds.max(where=inside & hopeless, initial=-math.inf))
    return pieces.span(inside & ~hopeless)


def by_optimising(state: State, relaxation: LazyRelaxation, elements: Indices) -> Pieces | None:
    """Bound these awake elements' q and p by one LP each way. None if nothing can beat the best.

    Each bound is proved by an LP that holds every clearing above the cutoff. A smaller box has a
    tighter hull, above all where a price had no bound before.
    """
    pieces, corners = relaxation.pieces, relaxation.corners
    box = np.array(pieces.box)
    state.close(state.cutoff)
    relaxation.require(state.cutoff)
    wanted = np.repeat(box[::2] < box[1::2], 2, axis=0)
    for side in (3, 2, 1, 0):
        sign = 1.0 if side % 2 else -1.0
        for element in elements.tolist():
            if not wanted[side, element]:
                continue
            relaxation.aim(sign * (corners.element == element) * (corners.q if side < 2 else corners.p))
            mixture = relaxation.solve(primal=True)
            if mixture.bound == -math.inf:
                return None
            if mixture.bound == math.inf:
                continue
            limit = mixture.bound + sign * corners.origin[element] * (side < 2)
            limit += 1e-5 + 1e-7 * abs(limit)  # A sliver of a piece would upset the LP solver.
            box[side, element] = sign * min(limit, sign * box[side, element])
            # A bound that some solution reaches cannot be tightened.
            wanted &= np.abs(np.array([mixture.q, mixture.q, mixture.p, mixture.p]) - box) > 1e-4
            first, last = pieces.span(pieces.meets(Box(*box)))
            if (first > last).any():
                return None
            relaxation.restrict(first, last)
    return pieces.within(Box(*box))
