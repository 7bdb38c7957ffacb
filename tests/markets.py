"""Seeded markets, and legal bids in them."""

from benchmarks.generated import degenerate_case, rescaled, shuffled
from blbp_cli import Block, Contract, Line

__all__ = ["degenerate_case", "random_legal_bids", "rescaled", "shuffled"]


def random_legal_bids(case, draw):
    market, bids = case.market, {}
    for name in case.firm:
        entity = market.entities[name]
        if isinstance(entity, Contract):
            continue
        if isinstance(entity, Line):
            bids[name] = min(entity.capacity, draw.choice((0, 5, 10, 20, 30, 100)))
            continue
        sells = entity in market.suppliers
        curve = []
        for price, quantity in entity.blocks:
            low, high = (
                (price, max(price, market.price_cap)) if sells else (min(price, market.price_floor), price)
            )
            share = draw.choice((0, 0.5, 1, draw.random())) if sells and not market.rules.must_offer else 1
            curve.append(
                Block(min(max(draw.choice((-99, 0, 10, 20, 30, 50, 999)), low), high), share * quantity)
            )
        for at in entity.must_run:
            curve[at] = market.submitted_blocks(entity)[at]
        bids[name] = tuple(curve)
    return bids
