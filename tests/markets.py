"""Seeded markets full of ties, and the ways to disguise them."""

import math
import random
from dataclasses import replace

from blbp_cli import Block, Case, Line, Market, Participant, Rules


def degenerate_case(seed, most_nodes=4):
    """Few distinct prices and quantities, so that ties and full lines are the rule."""
    draw = random.Random(seed)
    nodes = tuple(f"N{at}" for at in range(draw.randint(1, most_nodes)))

    def participants(letter, prices):
        return tuple(
            Participant(
                f"{letter}{at}",
                draw.choice(nodes),
                tuple(
                    Block(draw.choice(prices), draw.choice((0, 10, 10, 20, 20, 30, 50)))
                    for _ in range(draw.randint(1, 3))
                ),
            )
            for at in range(draw.randint(1, len(nodes) + 2))
        )

    suppliers, demands = (
        participants("S", (-10, 0, 10, 20, 20, 30, 50)),
        participants("D", (-5, 20, 30, 50, 100, 100)),
    )
    wired = draw.choice((0, 0.5, 1))
    lines = tuple(
        Line(
            f"L{at}",
            *draw.sample(nodes, 2),
            capacity=draw.choice((0, 10, 10, 20, 20, 40, math.inf)),
            flow_range=(0.0, 1.0) if draw.random() < 0.2 else (-1.0, 1.0),
            reactance=draw.choice((1, 1, 2)) if draw.random() < wired else None,
        )
        for at in range(draw.randint(len(nodes) - 1, 2 * len(nodes) - 2))
    )
    rules = Rules(
        draw.random() < 0.3,
        draw.random() < 0.3,
        draw.choice((None, None, 40, 150)),
        draw.choice((None, None, -20, 25)),
    )
    market = Market(nodes, suppliers, demands, lines, rules)
    if draw.random() < 0.3:
        liar = draw.choice(suppliers)
        market = replace(
            market, bids={liar.name: tuple(Block(price + 10, size) for price, size in liar.blocks)}
        )
    names = list(market.entities)
    return Case(market, tuple(draw.sample(names, draw.randint(1, min(4, len(names))))))


def shuffled(case, seed):
    draw, market = random.Random(seed), case.market
    groups = {key: getattr(market, key) for key in ("nodes", "suppliers", "demands", "lines")}
    mixed = replace(market, **{key: tuple(draw.sample(group, len(group))) for key, group in groups.items()})
    return replace(case, market=mixed, firm=case.firm[::-1])


def rescaled(case, price, quantity):
    market = case.market

    def blocks(curve):
        return tuple(Block(block.price * price, block.quantity * quantity) for block in curve)

    return replace(
        case,
        market=replace(
            market,
            suppliers=tuple(replace(p, blocks=blocks(p.blocks)) for p in market.suppliers),
            demands=tuple(replace(p, blocks=blocks(p.blocks)) for p in market.demands),
            lines=tuple(replace(line, capacity=line.capacity * quantity) for line in market.lines),
            rules=replace(
                market.rules, price_cap=market.price_cap * price, price_floor=market.price_floor * price
            ),
            bids={name: blocks(bid) for name, bid in market.bids.items()},
        ),
    )


def random_legal_bids(case, draw):
    market, bids = case.market, {}
    for name in case.firm:
        entity = market.entities[name]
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
        bids[name] = tuple(curve)
    return bids
