"""The firm's problem as staircases that a network joins, with the firm's bids eliminated.

An *element* is a set of the clearing LP's columns that share one vector of coefficients a: the
rivals at a node, the firm's suppliers or demands at a node, or a line. It takes a quantity q (supply
counts as negative) and faces the price p = a·y. A clearing is a choice of (q, y) with

    Σ a q = rhs,    and each element's (q, p) on its staircase.

A rival's staircase is its optimal answer to p: steps, on which p is fixed, and risers, on which q is
fixed. The firm's is the union over all its legal bids, so its steps are thick: a supplier's block can
run at any price from its cost up. Either way a staircase is a chain of boxes, its *pieces*, in order
of rising q and falling p. Since Σ p q = rhs·y over all elements,

    profit = Σ_firm (true gain(q) − p q) = Σ_firm true gain(q) + Σ_rivals p q − rhs·y,

which is linear once each rival's piece is chosen. The firm's must-run blocks have thin steps, as a
rival's do, and its contracts add a term that is linear in their node's price.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.program import Point
from blbp_cli.numerics.arrays import Array, Sparse
from blbp_cli.solvers.exact.pieces import Pieces


@dataclass(frozen=True)
class Staircases:
    """Everything is counted in the clearing LP's price and quantity units."""

    problem: FirmProblem
    pieces: Pieces
    matrix: Sparse
    """One column an element."""
    rhs: Array
    owned: Array
    node: Array
    """Each element's node, or −1 for a line or an angle."""
    column_element: Array
    """The element of each of the clearing LP's columns."""
    column_sign: Array
    sold_forward: Array
    """The quantity of the firm's contracts, on the rivals' element at their node."""
    forward_revenue: Array

    @property
    def money_unit(self) -> float:
        return self.problem.money_unit

    def quantities(self, x: Array) -> Array:
        """Each element's q at a dispatch, with spilled supply as the rivals' demand."""
        lp = self.problem.lp
        q = np.bincount(self.column_element, self.column_sign * x, len(self.owned)).astype(float)
        nodes = len(lp.market.nodes)
        q[:nodes] += np.where(lp.slack_rows, lp.rhs - lp.matrix.times(x), 0)[:nodes]
        return q / lp.quantity_unit

    def point(self, q: Array, y: Array) -> Point:
        """The clearing in which each element's blocks meet its q in merit order."""
        lp, element = self.problem.lp, self.column_element
        q, y = q * lp.quantity_unit, y * lp.price_unit
        x = q[element]
        at, buys, size = element[lp.blocks], lp.block_side > 0, lp.upper[lp.blocks]
        price = lp.block_side * lp.gain[lp.blocks]
        if lp.market.rules.free_disposal:  # Spilling comes before a rival block with a negative price.
            size = np.where((price < 0) & ~self.owned[at], 0, size)
        # From all supply on and all demand off, q rises through the blocks in order of falling price.
        wanted = q + np.bincount(at, np.where(buys, 0, lp.upper[lp.blocks]), len(q))
        order = np.lexsort((-lp.block_side * lp.true_gain[lp.blocks], ~buys, -price, at))
        taken = np.empty(len(at))
        taken[order] = np.clip(wanted[at[order]] - _sum_before(size[order], at[order]), 0, size[order])
        x[lp.blocks] = np.where(buys, taken, lp.upper[lp.blocks] - taken)
        noise = 1e-11 * lp.typical_quantity
        for bound in (lp.lower, lp.upper, np.zeros(len(x))):
            x = np.where(np.abs(x - bound) <= noise, bound, x)
        return Point(x, y)


def build_staircases(problem: FirmProblem) -> Staircases:
    """Elements are the rivals at each node, the lines and angles, then the firm's groups of blocks."""
    lp = problem.lp
    nodes, blocks = len(lp.market.nodes), lp.blocks.stop
    others = len(lp.gain) - blocks
    mine, buys = problem.owned[lp.blocks], lp.block_side > 0
    groups, group = np.unique(_firm_groups(problem)[mine], return_inverse=True)
    element = np.concatenate([lp.block_node, nodes + np.arange(others)])
    element[np.flatnonzero(mine)] = nodes + others + group
    node = np.concatenate([np.arange(nodes), np.full(others, -1), groups // 4])
    owned = np.concatenate([np.zeros(nodes, bool), problem.owned[blocks:], np.ones(len(groups), bool)])

    size = lp.upper[lp.blocks] / lp.quantity_unit
    price, farthest = (lp.block_side * g[lp.blocks] / lp.price_unit for g in (lp.gain, problem.least_gain))
    farthest = np.where(problem.may_withhold[lp.blocks], np.inf, farthest)
    start = -np.bincount(element[lp.blocks], np.where(buys, 0, size), len(node)).astype(float)
    true = np.where(mine, lp.block_side * lp.true_gain[lp.blocks] / lp.price_unit, price)
    start_gain = -np.bincount(element[lp.blocks], np.where(buys, 0, size * true), len(node))
    low, high = np.minimum(price, farthest), np.maximum(price, farthest)
    offers = np.array([element[lp.blocks], size, low, high, price, true])[:, size > 0]
    if lp.market.rules.free_disposal:
        # Spilling is a demand at the price 0, too large for all the supply there is to fill.
        ample = np.full(nodes, 2 * size[~buys].sum() + 1)
        offers = np.hstack([offers, [np.arange(nodes), ample, *np.zeros((4, nodes))]])
    steps = np.hstack([_block_steps(offers, start, start_gain), _line_steps(problem, nodes)])
    pieces = _with_risers(steps, start)

    used = lp.matrix.column >= blocks
    at_node = np.flatnonzero(node >= 0)
    parts = [
        (node[at_node], at_node, 1.0),
        (lp.matrix.row[used], element[lp.matrix.column[used]], lp.matrix.value[used]),
    ]
    staircases = Staircases(
        problem,
        pieces,
        Sparse.of((len(lp.rhs), len(node)), parts),
        lp.rhs / lp.quantity_unit,
        owned,
        node,
        element,
        np.concatenate([lp.block_side, np.ones(others)]),
        np.pad(problem.sold_forward[:nodes], (0, len(node) - nodes)) / lp.quantity_unit,
        np.pad(problem.forward_revenue[:nodes], (0, len(node) - nodes)) / (lp.price_unit * lp.quantity_unit),
    )
    if lp.market.rules.free_disposal:
        box = np.array([[-np.inf], [np.inf], [-np.inf], [np.inf]]).repeat(len(node), axis=1)
        box[2, :nodes] = 0
        return replace(staircases, pieces=pieces.within(box) or pieces)
    return staircases


def _firm_groups(problem: FirmProblem) -> Array:
    """A key for each block: 4 × its node, 2 more for a demand, and 1 more for a staircase of its own.

    Must-run blocks that are bid keener than all the firm's others there run first, and so extend the
    same staircase. Otherwise the firm has a choice of which to run, and they need their own.
    """
    lp, at = problem.lp, problem.lp.blocks
    group, gain = 2 * lp.block_node + (lp.block_side > 0), lp.gain[at]
    chosen, forced = problem.chosen[at], (problem.owned & ~problem.chosen)[at]
    keenest = np.full(2 * len(lp.market.nodes), -np.inf)
    np.maximum.at(keenest, group[chosen], gain[chosen])
    return 2 * group + (forced & np.isin(group, group[forced & (gain <= keenest[group])]))


def _sum_before(values: Array, group: Array) -> Array:
    """For each value, the sum of those before it in its group. The groups are sorted."""
    first = np.flatnonzero(np.diff(group, prepend=-1))
    before = np.zeros(len(values))
    for start, stop in zip(first.tolist(), [*first[1:].tolist(), len(values)], strict=False):
        if stop - start > 1:  # One running sum over all groups would lose a small group's digits.
            np.cumsum(values[start : stop - 1], out=before[start + 1 : stop])
    return before


def _block_steps(offers: Array, start: Array, start_gain: Array) -> Array:
    """One step for each distinct price of an element, as rows in the order of `Pieces`."""
    element, size, low, high, price, true = offers[:, np.lexsort((-offers[5], -offers[4], offers[0]))]
    element = element.astype(int)
    new = np.flatnonzero(np.diff([element, price, true], prepend=np.inf).any(axis=0))
    size = np.add.reduceat(size, new) if len(new) else size
    element, low, high, true = (array[new] for array in (element, low, high, true))
    before = _sum_before(size, element)
    q_low, q_high = start[element] + before, start[element] + (before + size)
    base = start_gain[element] + _sum_before(size * true, element) - true * q_low
    return np.array([element, q_low, q_high, low, high, base, true])


def _line_steps(problem: FirmProblem, first_element: int) -> Array:
    """A rival's line, or an angle, is one step at p = 0. The firm's line can be full at any flow."""
    lp = problem.lp
    columns = np.arange(lp.blocks.stop, len(lp.gain))
    element = first_element + np.arange(len(columns))
    ranges = lp.lower[columns] / lp.quantity_unit, lp.upper[columns] / lp.quantity_unit
    mine = problem.owned[columns]
    steps = [np.array([element, *ranges, *np.zeros((4, len(columns)))])[:, ~mine]]
    for at in np.flatnonzero(mine).tolist():
        # A lower report moves both limits towards 0. At the upper limit p ≤ 0, and at the lower p ≥ 0.
        low, high = ranges[0][at], ranges[1][at]
        cuts = sorted({low, 0.0, high})
        for left, right in zip(cuts, cuts[1:] or cuts, strict=False):
            p_low = -math.inf if min(high, 0) <= left and right <= max(high, 0) else 0.0
            p_high = math.inf if min(low, 0) <= left and right <= max(low, 0) else 0.0
            steps.append(np.array([[element[at], left, right, p_low, p_high, 0.0, 0.0]]).T)
    return np.concatenate(steps, axis=1)


def _with_risers(steps: Array, start: Array) -> Pieces:
    """Put a riser before each step and after each element's last. An element with no step is one riser."""
    idle = np.setdiff1d(np.arange(len(start)), steps[0])
    nothing = np.zeros(len(idle))
    steps = np.hstack([steps, [idle, nothing, nothing, nothing - np.inf, nothing + np.inf, nothing, nothing]])
    steps = steps[:, np.argsort(steps[0], kind="stable")]
    element, q_low, q_high, p_low, p_high, base, slope = steps
    opens, closes = np.diff(element, prepend=-1) != 0, np.diff(element, append=-1) != 0
    above = np.where(opens, np.inf, np.roll(p_high, 1))
    before = [element, q_low, q_low, p_low, above, base, slope]
    after = [element, q_high, q_high, np.full(len(element), -np.inf), p_high, base, slope]
    chain = np.stack([before, steps, after], axis=2).reshape(7, -1)
    kept = np.stack([np.isfinite(q_low), np.ones(len(element), bool), closes & np.isfinite(q_high)], axis=1)
    chain = chain[:, kept.ravel()]
    return Pieces(chain[0].astype(int), *chain[1:]).without_repeats()
