"""One node needs no solver: walk the residual demand curve (the paper's section 3) in O(n log n).

At a fixed dispatch the profit is linear in the price, so some optimum has a price at which a
staircase turns. At each such price the firm sells and buys all that is in the money, as far as the
rivals will take the difference.
"""

from __future__ import annotations

import numpy as np

from blbp_cli.formulations.staircase import ON_STAIRCASE, Pieces, Staircases
from blbp_cli.market.highs import Array
from blbp_cli.market.program import Point


def walk(staircases: Staircases) -> tuple[Point, float]:
    """The best clearing, and its profit."""
    pieces, owned = staircases.pieces, np.flatnonzero(staircases.owned)
    prices = np.unique(np.concatenate([[0.0], pieces.p_low, pieces.p_high]))
    prices = prices[np.isfinite(prices)]
    chains = [pieces.take(pieces.element == element) for element in range(len(staircases.owned))]
    ranges = np.array([_quantities(chain, prices) for chain in chains])
    least, most = ranges[:, 0], ranges[:, 1]
    possible = (least <= most).all(axis=0)
    least, most, prices = least[:, possible], most[:, possible], prices[possible]

    # The firm's supply is negative and its demand positive, and each gains by moving away from 0.
    q = np.where(pieces.box[0][:, None] < 0, least, most)
    for element in owned.tolist():
        others = q[owned].sum(axis=0) - q[element]
        room = (-most[0] - others, -least[0] - others)
        q[element] = np.clip(np.clip(q[element], *room), least[element], most[element])
    q[0] = -q[owned].sum(axis=0)
    profit = sum(_true_gain(chains[element], q[element]) - prices * q[element] for element in owned.tolist())
    balanced = (least[0] - ON_STAIRCASE <= q[0]) & (q[0] <= most[0] + ON_STAIRCASE)
    profits = np.where(balanced, profit, -np.inf)
    best = int(profits.argmax())
    return staircases.point(q[:, best], prices[best : best + 1]), float(profits[best]) * staircases.money_unit


def _quantities(chain: Pieces, prices: Array) -> tuple[Array, Array]:
    """The least and greatest q on a staircase at each price. They cross where it has none."""
    first = np.searchsorted(-chain.p_low, -prices, side="left")
    last = np.searchsorted(-chain.p_high, -prices, side="right") - 1
    return np.append(chain.q_low, np.inf)[first], np.append(chain.q_high, -np.inf)[last]


def _true_gain(chain: Pieces, q: Array) -> Array:
    piece = np.minimum(np.searchsorted(chain.q_high, q), len(chain.q_high) - 1)
    return chain.base[piece] + chain.slope[piece] * q
