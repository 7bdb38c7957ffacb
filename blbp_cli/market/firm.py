"""The firm: which of the LP's columns it owns, and the bids that the rules allow it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blbp_cli.market.faces import OptimalDispatches, OptimalDuals
from blbp_cli.market.highs import Array, Ending
from blbp_cli.market.model import Bid, Block, Line, Market
from blbp_cli.market.program import ClearingLP, Point, describe
from blbp_cli.market.ties import break_ties


@dataclass(frozen=True)
class FirmProblem:
    """A firm in a market. `lp` has the firm truthful and all others at their submitted bids."""

    lp: ClearingLP
    firm: tuple[str, ...]

    @staticmethod
    def of(market: Market, firm: tuple[str, ...]) -> FirmProblem:
        return FirmProblem(describe(market).with_bids({n: market.truthful_bid(n) for n in firm}), firm)

    @cached_property
    def truthful(self) -> Point:
        """The operator's clearing when the firm bids the truth."""
        return break_ties(self.lp)

    @property
    def truthful_bids(self) -> dict[str, Bid]:
        return {name: self.lp.market.truthful_bid(name) for name in self.firm}

    @cached_property
    def owned(self) -> Array:
        """A mask over the LP's columns."""
        owned = np.zeros(len(self.lp.gain), bool)
        for name in self.firm:
            owned[self.lp.columns[name]] = True
        return owned

    @cached_property
    def least_gain(self) -> Array:
        """Each column's gain when bid as far from the truth as allowed: at the cap, or at the floor."""
        lp, least = self.lp, self.lp.gain.copy()
        limit = np.where(lp.block_side > 0, lp.market.price_floor, -lp.market.price_cap)
        least[lp.blocks] = np.minimum(lp.gain[lp.blocks], limit)
        return np.where(self.owned, least, lp.gain)

    @cached_property
    def may_withhold(self) -> Array:
        """A mask of the firm's columns whose quantity it chooses."""
        flexible = self.owned.copy()
        flexible[self.lp.blocks] &= (self.lp.block_side < 0) & (not self.lp.market.rules.must_offer)
        return flexible

    def bids(self, gain: Array, size: Array) -> dict[str, Bid]:
        """The firm's bids, from each column's gain and its quantity or reported capacity."""
        lp = self.lp
        bids: dict[str, Bid] = {}
        for name in self.firm:
            at = lp.columns[name]
            if isinstance(lp.market.entities[name], Line):
                bids[name] = float(size[at.start]) + 0.0
            else:
                prices = (lp.block_side[at] * gain[at] + 0.0).tolist()
                bids[name] = tuple(map(Block, prices, (size[at] + 0.0).tolist()))
        return bids

    @cached_property
    def full_size(self) -> Array:
        """Each block's true quantity, and each of the firm's lines' true capacity."""
        size = self.lp.upper.copy()
        size[self.lp.flows] = [line.capacity for line in self.lp.market.lines]
        return size

    @cached_property
    def is_dispensable(self) -> bool:
        """The market clears without the firm. Its profit is then at most the welfare that it adds."""
        lp = self.lp
        lower, upper = (np.where(self.owned, 0, bound) for bound in (lp.lower, lp.upper))
        if not lp.rhs.any() and (lower <= 0).all() and (upper >= 0).all():
            return True
        return replace(lp, lower=lower, upper=upper).linear_program().solve() is Ending.OPTIMAL

    def extreme_clearing(self, lp: ClearingLP, sign: float) -> Point | None:
        """The optimal clearing of `lp` that is best (+1) or worst (−1) for the firm; None if unbounded.

        Profit = Σ (true gain − bid gain) · x + Σ margin · x over the firm's columns. The first sum
        is linear in the dispatch. By complementary slackness the second is the same for every
        optimal dispatch, so it is linear in the duals. One LP each gives the exact extreme.
        """
        x = OptimalDispatches(lp).best(sign * np.where(self.owned, lp.true_gain - lp.gain, 0))
        y = OptimalDuals(lp).best(-sign * lp.matrix.times(np.where(self.owned, lp.optimum.x, 0)))
        return None if y is None else Point(x, y)

    def profit(self, point: Point) -> float:
        """The firm's profit at a clearing, whatever bids brought it about."""
        margins = self.lp.true_gain - self.lp.matrix.transposed_times(point.y)
        return math.fsum((margins * point.x)[self.owned])
