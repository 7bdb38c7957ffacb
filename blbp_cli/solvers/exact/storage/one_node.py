"""On one node, a period's best profit is known outright for every change of one storage's level."""

from __future__ import annotations

import numpy as np

from blbp_cli.market.storage import CHARGE, DISCHARGE, INFLOW
from blbp_cli.numerics.arrays import Floats
from blbp_cli.numerics.segments import Segments, convolved
from blbp_cli.solvers.exact.single_node import quantities_at, true_gain_at, turning_prices
from blbp_cli.solvers.exact.staircase import Staircases, build_staircases
from blbp_cli.solvers.exact.state import UnboundedProfitError
from blbp_cli.solvers.exact.storage.period import Period


def profit_by_change(period: Period) -> Segments:
    lp, first = period.problem.lp, int(period.columns[0])
    (storage,), hours = lp.market.storage, lp.market.hours
    most_charge, most_discharge, inflow = lp.upper[first + np.array([CHARGE, DISCHARGE, INFLOW])]
    sales = _profit_by_sale(build_staircases(period.problem), -most_charge, most_discharge)
    stores, draws = hours * storage.efficiency, hours / storage.discharge_efficiency

    def between(
        sale: tuple[Floats, ...], discharge: tuple[Floats, ...], profit: tuple[Floats, ...]
    ) -> Segments:
        change = [stores * (out - net) - draws * out for net, out in zip(sale, discharge, strict=True)]
        money = [earned - hours * storage.cost * out for earned, out in zip(profit, discharge, strict=True)]
        return Segments(*np.sort(change, axis=0), *np.where(change[0] <= change[1], money, money[::-1]))

    # Charging and discharging at once wastes energy, which can pay. For one segment of sales the two
    # form a polygon, and the best for each change lies on its edge: at a limit, or at an end of the segment.
    edges = []
    for charge in (0.0, most_charge):
        low, high, left, right = sales.within(-charge, most_discharge - charge)
        edges.append(between((high, low), (high + charge, low + charge), (right, left)))
    for discharge in (0.0, most_discharge):
        low, high, left, right = sales.within(discharge - most_charge, discharge)
        edges.append(between((high, low), (np.full(len(low), discharge),) * 2, (right, left)))
    for sale, profit in ((sales.low, sales.left), (sales.high, sales.right)):
        discharges = np.minimum(most_discharge, sale + most_charge), np.maximum(sale, 0)
        edges.append(between((sale, sale), discharges, (profit, profit)))
    curve = Segments.joined(edges)
    zero = np.zeros(len(curve.low))
    return convolved(curve, Segments(zero, zero + inflow, zero, zero)) if inflow else curve


def _profit_by_sale(staircases: Staircases, least_sale: float, most_sale: float) -> Segments:
    """The storage sells what all others take. At one price, their steps give that in order of their gain."""
    pieces, unit = staircases.pieces, staircases.problem.lp.quantity_unit
    traders = np.flatnonzero(staircases.node == 0)
    chains = [pieces.take(pieces.element == element) for element in traders]
    prices = turning_prices(pieces.take(staircases.node[pieces.element] == 0))
    least, most = np.array([quantities_at(chain, prices) for chain in chains]).transpose(1, 0, 2)
    possible = np.flatnonzero((least <= most).all(axis=0))
    slack = 1e-13 * max(np.abs(least[:, possible]).max(), np.abs(most[:, possible]).max())
    possible = possible[least[:, possible].sum(axis=0) <= most_sale / unit + slack]
    possible = possible[most[:, possible].sum(axis=0) >= least_sale / unit - slack]
    outward = np.isin(possible, (0, len(prices) - 1))
    prices, least, most = prices[possible], least[:, possible], most[:, possible]
    if (outward & (np.sign(prices) * (least[0] - staircases.sold_forward[0]) > slack)).any():
        raise UnboundedProfitError

    steps = pieces.take(np.isin(pieces.element, traders[1:]) & (pieces.q_low < pieces.q_high))
    is_open = (steps.p_low <= prices[:, None]) & (prices[:, None] <= steps.p_high)
    sizes = np.c_[most[0] - least[0], is_open * (steps.q_high - steps.q_low)]
    slopes = np.c_[prices, np.broadcast_to(steps.slope, is_open.shape)]
    order = np.argsort(-slopes, axis=1)
    sizes, slopes = (np.take_along_axis(values, order, axis=1) for values in (sizes, slopes))
    start = prices * (least[0] - staircases.sold_forward[0]) + staircases.forward_revenue[0]
    start += sum(true_gain_at(chain, q) for chain, q in zip(chains[1:], least[1:], strict=True))
    sale = np.cumsum(np.c_[least.sum(axis=0), sizes], axis=1) * unit
    for limit in (least_sale, most_sale):
        sale[np.abs(sale - limit) <= slack * unit] = limit
    profit = np.cumsum(np.c_[start, sizes * slopes], axis=1) * staircases.money_unit
    used = (sizes > 0) | (np.arange(sizes.shape[1]) == 0)
    curve = Segments(sale[:, :-1][used], sale[:, 1:][used], profit[:, :-1][used], profit[:, 1:][used])
    return curve.within(least_sale, most_sale)
