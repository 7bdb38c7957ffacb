"""Turns the offers of one period into blocks: running totals into steps, energy into power."""

from __future__ import annotations

import math
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from blbp_cli.errors import InputError
from blbp_cli.inputs.tables.bid_rows import Offer, tidy
from blbp_cli.market.model import Block

Curves = dict[tuple[str, str], list[Offer]]
"""(entity, side) → its offers."""


def by_entity(offers: list[Offer]) -> Curves:
    curves: Curves = {}
    for offer in offers:
        curves.setdefault((offer.entity, offer.side), []).append(offer)
    return curves


def _merit(offer: Offer) -> float:
    return offer.price if offer.side == "sell" else -offer.price


def _in_order(offers: list[Offer]) -> list[Offer]:
    return sorted(offers, key=lambda offer: (_merit(offer), offer.quantity))


def _less(total: float, part: float) -> float:
    """In decimals, as they were written: 0.3 less 0.1 is 0.2."""
    return float(Decimal(repr(total)) - Decimal(repr(part)))


def look_cumulative(curves: Curves) -> bool:
    """Steps would rarely grow four times, along every curve, and never shrink."""
    growth = [
        late.quantity - early.quantity
        for curve in curves.values()
        for early, late in pairwise(_in_order(curve))
        if late.price != early.price
    ]
    return sum(step > 0 for step in growth) >= max(4, len(growth) / 2) and min(growth) >= 0


def could_run_across(offers: list[Offer]) -> bool:
    """Whether totals rise along a whole side, from one entity to the next."""
    sides = [_in_order([offer for offer in offers if offer.side == side]) for side in ("sell", "buy")]
    pairs = [pair for side in sides for pair in pairwise(side)]
    return all(a.quantity < b.quantity for a, b in pairs) and any(a.entity != b.entity for a, b in pairs)


def as_steps(path: Path, offers: list[Offer], across: bool) -> list[Offer]:
    """Totals run in merit order along each entity's curve, or with `across` along each side of a node."""
    runs: dict[tuple[str, str], list[Offer]] = {}
    for offer in offers:
        runs.setdefault((offer.node if across else offer.entity, offer.side), []).append(offer)
    steps = []
    for run in map(_in_order, runs.values()):
        steps.append(run[0])
        for early, late in pairwise(run):
            if late.quantity < early.quantity:
                cause = (
                    f"The running total of {late.entity} falls from {early.quantity:g} at the price "
                    f"{early.price:g} to {late.quantity:g} at {late.price:g}."
                )
                mend = "Totals grow from the best price on. For steps, set `cumulative: false`."
                raise InputError(cause, mend, path, late.line)
            steps.append(late._replace(quantity=_less(late.quantity, early.quantity)))
    return steps


def blocks(path: Path, curve: list[Offer], hours: float) -> tuple[Block, ...]:
    """The curve in MW, cut to its limit from the end that would trade last."""
    if len(curve) == 1 and hours == 1 and curve[0].limit == math.inf:
        return (Block(curve[0].price, curve[0].quantity),)
    quantities = [tidy(o.quantity / hours) if o.is_energy and hours != 1 else o.quantity for o in curve]
    limited = [offer for offer in curve if offer.limit < math.inf]
    if limited:
        left = limited[0].limit
        if other := next((offer for offer in limited if offer.limit != left), None):
            cause = f"The limit is {other.limit:g} here, but {left:g} on line {limited[0].line}."
            raise InputError(cause, "Keep one bid for each entity and period.", path, other.line)
        for at in sorted(range(len(curve)), key=lambda at: _merit(curve[at])):
            quantities[at] = min(quantities[at], left)
            left = _less(left, quantities[at])
    return tuple(Block(offer.price, quantity) for offer, quantity in zip(curve, quantities, strict=True))
