"""A window of periods as one market, and that market's results by period.

Each period brings its own copy of every node and entity, with quantities as energy (rate × hours).
Prices and money then mean what they did, and only storage joins the copies. So whatever clears,
solves or verifies one period does the same for a window. A window of one period is that period.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from blbp_cli.market.model import Bid, Bids, Block, Curves, Market, Participant, Schedule, Storage
from blbp_cli.market.periods import Periods
from blbp_cli.market.program import ClearingLP, Point
from blbp_cli.market.settlement import Outcome
from blbp_cli.market.storage import COLUMNS, kept
from blbp_cli.numerics.arrays import Floats
from blbp_cli.numerics.garbage import without_garbage_collection

T = TypeVar("T")


def _in(name: str, period: str) -> str:
    return f"{name} in\N{NO-BREAK SPACE}{period}"


@without_garbage_collection()
def stack(periods: Periods) -> Market:
    markets = dict(zip(periods.names, periods.markets, strict=True))
    first = next(iter(markets.values()))
    if len(markets) == 1:
        return first
    before = dict(zip(periods.names, (None, *periods.names), strict=False))
    each = markets.items()
    return Market(
        nodes=tuple(_in(node, t) for t, market in each for node in market.nodes),
        suppliers=tuple(_participant(p, t, m) for t, m in each for p in m.suppliers),
        demands=tuple(_participant(p, t, m) for t, m in each for p in m.demands),
        lines=tuple(
            replace(
                line,
                name=_in(line.name, t),
                source=_in(line.source, t),
                target=_in(line.target, t),
                capacity=line.capacity * m.hours,
                phase_shift=line.phase_shift * m.hours,
            )
            for t, m in each
            for line in m.lines
        ),
        contracts=tuple(
            replace(c, name=_in(c.name, t), node=_in(c.node, t), quantity=c.quantity * m.hours)
            for t, m in each
            for c in m.contracts
        ),
        storage=tuple(_storage(s, t, before[t], m.hours) for t, m in each for s in m.storage),
        rules=replace(
            first.rules,
            price_cap=max(m.price_cap for m in markets.values()),
            price_floor=min(m.price_floor for m in markets.values()),
        ),
        bids={_in(name, t): _scaled(bid, m.hours) for t, m in each for name, bid in m.bids.items()},
        units=first.units,
        stacked=markets,
    )


def _participant(participant: Participant, period: str, market: Market) -> Participant:
    name, node = _in(participant.name, period), _in(participant.node, period)
    blocks = _scaled(participant.blocks, market.hours)
    return Participant(name, node, blocks, participant.must_run, participant.is_load)


def _storage(storage: Storage, period: str, before: str | None, hours: float) -> Storage:
    return replace(
        storage,
        name=_in(storage.name, period),
        node=_in(storage.node, period),
        power=storage.power * hours,
        charge_power=storage.most_charge * hours,
        standing_loss=1 - kept(storage, hours),
        inflow=storage.inflow * hours,
        follows=None if before is None else _in(storage.name, before),
    )


def _times(value: float, factor: float) -> float:
    """Fifteen digits undo the rounding of a rate that became energy and then a rate again."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


def _scaled(bid: Any, factor: float) -> Any:
    if factor == 1:
        return bid
    if isinstance(bid, tuple):
        return tuple(Block(price, _times(quantity, factor)) for price, quantity in bid)
    if isinstance(bid, Schedule):
        return Schedule(_times(bid.charge, factor), _times(bid.discharge, factor))
    return _times(bid, factor)


def firm_in(market: Market, firm: Iterable[str]) -> tuple[str, ...]:
    """The firm's entities in a period or a window. A period's data may lack some."""
    names = list(firm)
    if not market.stacked:
        return tuple(name for name in names if name in market.entities)
    return tuple(_in(name, t) for t, m in market.stacked.items() for name in names if name in m.entities)


def firms_by_period(window: Market, firm: Iterable[str]) -> list[tuple[str, ...]]:
    if not window.stacked:
        return [tuple(firm)]
    names = set(firm)
    return [tuple(n for n in m.entities if _in(n, t) in names) for t, m in window.stacked.items()]


def bids_by_period(window: Market, bids: Bids) -> list[dict[str, Bid]]:
    if not window.stacked:
        return [dict(bids)]
    return [
        {name: _scaled(bids[_in(name, t)], 1 / m.hours) for name in m.entities if _in(name, t) in bids}
        for t, m in window.stacked.items()
    ]


def stacked_bids(window: Market, bids: Sequence[Bids]) -> dict[str, Bid]:
    """The reverse of `bids_by_period`."""
    if not window.stacked:
        return dict(bids[0])
    periods = zip(window.stacked.items(), bids, strict=True)
    return {_in(name, t): _scaled(bid, m.hours) for (t, m), own in periods for name, bid in own.items()}


def stacked_curves(window: Market, curves: Curves) -> Curves:
    """The same curves in each period."""
    periods = window.stacked.items()
    return {_in(n, t): _scaled(curve, m.hours) for t, m in periods for n, curve in curves.items()} or curves


@without_garbage_collection()
def outcomes_by_period(window: Market, outcome: Outcome) -> list[Outcome]:
    return [_outcome(outcome, *period) for period in window.stacked.items()] or [outcome]


def _outcome(whole: Outcome, period: str, market: Market) -> Outcome:
    rate, traders = 1 / market.hours, (*market.suppliers, *market.demands)
    lines = [line.name for line in market.lines]

    def pick(values: dict[str, T], names: Iterable[str]) -> dict[str, T]:
        return {name: values[_in(name, period)] for name in names}

    energy = pick(whole.dispatch, (p.name for p in traders))
    storage = pick(whole.storage, (s.name for s in market.storage))
    gains = [-s.cost * storage[s.name]["discharge"] for s in market.storage]
    for sign, group in ((1, market.demands), (-1, market.suppliers)):
        gains += [sign * b.price * x for p in group for b, x in zip(p.blocks, energy[p.name], strict=True)]
    shadows = pick(whole.line_shadow_prices, lines)
    return Outcome(
        prices=pick(whole.prices, market.nodes),
        flows={name: _times(flow, rate) for name, flow in pick(whole.flows, lines).items()},
        dispatch={name: [_times(x, rate) for x in xs] for name, xs in energy.items()},
        profits=pick(whole.profits, market.entities),
        quantity=float(f"{math.fsum(x for p in market.demands for x in energy[p.name]):.12g}"),
        welfare=float(f"{math.fsum(gains):.12g}") + 0.0,
        shadow_prices=pick(whole.shadow_prices, energy),
        line_shadow_prices=shadows,
        congested=[name for name in lines if shadows[name]],
        storage={
            name: {key: x if key == "level" else _times(x, rate) for key, x in state.items()}
            for name, state in storage.items()
        },
    )


def stacked_point(window: ClearingLP, periods: Sequence[tuple[ClearingLP, Point]]) -> Point:
    """A point of the window's LP from one of each period's. The storage's own columns and rows are left 0."""
    xs, ys = [], []
    for lp, (x, y) in periods:
        energy, angle = x * lp.market.hours, lp.typical_reactance / window.typical_reactance
        bought, sold = np.split(energy[lp.blocks], [np.count_nonzero(lp.block_side > 0)])
        xs.append((bought, sold, energy[lp.flows], energy[lp.angles] * angle))
        ys.append((y[: lp.laws.start], y[lp.laws] / angle))
    stores = len(window.market.storage)
    columns, rows = ([part for kind in zip(*parts, strict=True) for part in kind] for parts in (xs, ys))
    return Point(
        np.concatenate([*columns, np.zeros(COLUMNS * stores)]), np.concatenate([*rows, np.zeros(stores)])
    )


def column_hours(lp: ClearingLP) -> Floats:
    """What turns each entity's column from a rate into the LP's quantity."""
    hours = np.ones(len(lp.gain))
    for period, market in lp.market.stacked.items():
        for name in market.entities if market.hours != 1 else ():
            hours[lp.columns.get(_in(name, period), slice(0))] = market.hours
    return hours
