"""Seeded markets full of ties, and the ways to disguise them."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from blbp_cli import Block, Case, Contract, Line, Market, Participant, Rules, Storage
from blbp_cli.market.periods import Periods
from blbp_cli.market.scenarios import Risk, Scenarios


def degenerate_case(seed: int, most_nodes: int = 4) -> Case:
    """Few distinct prices and quantities, so that ties and full lines are the rule."""
    draw = random.Random(seed)
    nodes = tuple(f"N{at}" for at in range(draw.randint(1, most_nodes)))

    def participants(letter: str, prices: tuple[int, ...]) -> tuple[Participant, ...]:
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
            (ends := draw.sample(nodes, 2))[0],
            ends[1],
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


def shuffled(case: Case, seed: int) -> Case:
    draw, market = random.Random(seed), case.market
    groups = {key: getattr(market, key) for key in ("nodes", "suppliers", "demands", "lines", "contracts")}
    mixed: dict[str, Any] = {key: tuple(draw.sample(group, len(group))) for key, group in groups.items()}
    return replace(case, market=replace(market, **mixed), firm=case.firm[::-1])


def _mapped(case: Case, price: Callable[[float], float], quantity: Callable[[float], float]) -> Case:
    market = case.market

    def blocks(curve: Any) -> tuple[Block, ...]:
        return tuple(Block(price(block.price), quantity(block.quantity)) for block in curve)

    changed = replace(
        market,
        suppliers=tuple(replace(p, blocks=blocks(p.blocks)) for p in market.suppliers),
        demands=tuple(replace(p, blocks=blocks(p.blocks)) for p in market.demands),
        lines=tuple(replace(line, capacity=quantity(line.capacity)) for line in market.lines),
        contracts=tuple(
            replace(c, price=price(c.price), quantity=quantity(c.quantity)) for c in market.contracts
        ),
        rules=replace(market.rules, price_cap=price(market.price_cap), price_floor=price(market.price_floor)),
        bids={name: blocks(bid) for name, bid in market.bids.items()},
    )
    return replace(case, market=changed)


def rescaled(case: Case, price: float, quantity: float) -> Case:
    """The same market in other units."""
    return _mapped(case, lambda value: value * price, lambda value: value * quantity)


def scattered(case: Case, seed: int, decades: float) -> Case:
    """Each distinct price and quantity is multiplied by its own factor, of up to 10 ** ±decades."""
    draw = random.Random(seed)

    def scatter() -> Callable[[float], float]:
        factors: dict[float, float] = {}
        return lambda value: float(
            f"{value * factors.setdefault(value, 10 ** draw.uniform(-decades, decades)):.4g}"
        )

    changed = _mapped(case, scatter(), scatter())
    rules = replace(changed.market.rules, price_cap=None, price_floor=None)
    return replace(changed, market=replace(changed.market, rules=rules))


def committed(case: Case, seed: int) -> Case:
    """Some blocks must run, and the firm may hold contracts."""
    draw, market = random.Random(seed), case.market

    def bound(group: tuple[Participant, ...], chance: float) -> tuple[Participant, ...]:
        return tuple(
            replace(p, must_run=tuple(at for at in range(len(p.blocks)) if draw.random() < chance))
            for p in group
        )

    contracts = tuple(
        Contract(
            f"C{at}", draw.choice(market.nodes), draw.choice((-10, 5, 10, 20, 40)), draw.choice((20, 40))
        )
        for at in range(draw.choice((0, 0, 1, 2)))
    )
    market = replace(market, suppliers=bound(market.suppliers, 0.3), demands=bound(market.demands, 0.05))
    firm = case.firm + tuple(contract.name for contract in contracts)
    return replace(case, market=replace(market, contracts=contracts), firm=firm)


def with_backstops(case: Case, seed: int, size: float) -> Case:
    """Blocks and lines of this size. From 1e4 up, the optimum is the same at every size."""
    draw, market = random.Random(seed), case.market

    def extended(group: tuple[Participant, ...], prices: tuple[int, ...]) -> tuple[Participant, ...]:
        chosen = (
            draw.sample([p.name for p in group if p.name not in market.bids], 1) if len(group) > 1 else []
        )
        return tuple(
            replace(p, blocks=(*p.blocks, Block(draw.choice(prices), size))) if p.name in chosen else p
            for p in group
        )

    kind = draw.choice(("supply", "supply", "demand", "both", "lines"))
    if kind in ("supply", "both"):
        market = replace(market, suppliers=extended(market.suppliers, (20, 50, 100, 1000, 100_000)))
    if kind in ("demand", "both"):
        market = replace(market, demands=extended(market.demands, (-500, 0, 10)))
    if kind == "lines":
        lines = (replace(line, capacity=size) if line.capacity >= 40 else line for line in market.lines)
        market = replace(market, lines=tuple(lines))
    return replace(case, market=market)


def resized(market: Market, draw: random.Random, kept: tuple[str, ...] = ()) -> Market:
    """Another period or scenario: all but `kept` have other quantities, and the cap and the floor stay."""

    def scaled(group: tuple[Participant, ...]) -> tuple[Participant, ...]:
        factors = [1 if p.name in (*kept, *market.bids) else draw.choice((0.5, 1, 1, 2)) for p in group]
        return tuple(
            replace(p, blocks=tuple(Block(price, size * factor) for price, size in p.blocks))
            for p, factor in zip(group, factors, strict=True)
        )

    return replace(market.with_bids({}), suppliers=scaled(market.suppliers), demands=scaled(market.demands))


def with_storage(case: Case, seed: int, most_periods: int = 4) -> Case:
    """A few periods, and one or two storages of every kind. Most are the firm's."""
    draw = random.Random(f"storage {seed}")
    storage = tuple(
        Storage(
            f"B{at}",
            draw.choice(case.market.nodes),
            power=draw.choice((10, 20, 35)),
            energy=draw.choice((10, 30, 45, 1000)),
            efficiency=draw.choice((1, 0.8, 0.5)),
            initial=draw.choice((0, 0, 10)),
            cost=draw.choice((0, 0, 3)),
            final=draw.choice((None, 0, 0)),
            cyclic=draw.random() < 0.2,
            charge_power=draw.choice((None, None, 15)),
            discharge_efficiency=draw.choice((1, 1, 0.9)),
            standing_loss=draw.choice((0, 0, 0, 0.1)),
            inflow=draw.choice((0, 0, 0, 7)),
        )
        for at in range(draw.choice((1, 1, 1, 2)))
    )
    market = replace(case.market, storage=storage)
    names = tuple(f"h{at}" for at in range(draw.randint(2, most_periods)))
    markets = [replace(resized(market, draw), hours=draw.choice((1, 1, 0.5, 3))) for _ in names]
    firm = case.firm + tuple(each.name for each in storage if draw.random() < 0.85)
    return replace(case, market=market, firm=firm, periods=Periods(names, markets))


def with_scenarios(case: Case, seed: int, most: int = 4) -> Case:
    """A few scenarios, for a firm of one or two suppliers and all the contracts."""
    draw, market = random.Random(f"scenarios {seed}"), case.market
    own = draw.sample(market.suppliers, min(len(market.suppliers), draw.choice((1, 1, 2))))
    suppliers = tuple(
        replace(p, blocks=(*p.blocks, Block(20, 15))) if p in own else p for p in market.suppliers
    )
    firm = (*(p.name for p in own), *(contract.name for contract in market.contracts))
    market = replace(
        market,
        suppliers=suppliers,
        bids={name: bid for name, bid in market.bids.items() if name not in firm},
        rules=replace(market.rules, offer_steps=draw.choice((1, 2, 3, 10))),
    )
    weights = [draw.choice((1, 1, 2, 5)) for _ in range(draw.randint(2, most))]
    scenarios = Scenarios(
        tuple(f"s{at}" for at in range(len(weights))),
        [resized(market, draw, firm) for _ in weights],
        tuple(weight / sum(weights) for weight in weights),
        Risk(draw.choice((0, 0, 0.5, 1)), draw.choice((0.1, 0.4, 1))),
    )
    return replace(case, market=market, firm=firm, scenarios=scenarios)


def with_owners(case: Case, seed: int, everyone: bool = False) -> Case:
    """Two or three owners share the suppliers and contracts, or with `everyone` any of the entities.

    A market with too few has fewer owners.
    """
    draw, market = random.Random(f"owners {seed}"), case.market
    names = [each.name for each in (market.entities.values() if everyone else market.suppliers)]
    draw.shuffle(names)
    count = min(draw.choice((2, 3)), len(names))
    groups = [[name] for name in names[:count]]
    for name in names[count:] + [contract.name for contract in market.contracts if not everyone]:
        if draw.random() < 0.7:
            draw.choice(groups).append(name)
    owners = {"ABC"[at]: tuple(group) for at, group in enumerate(groups)}
    return replace(case, market=replace(market, owners=owners), firm=())


def oligopoly(seed: int) -> Case:
    """A small market with ordinary numbers: two or three owners, a fringe, contracts and must-run output."""
    draw = random.Random(f"oligopoly {seed}")
    nodes = tuple(f"N{at}" for at in range(draw.randint(1, 4)))

    def blocks(most: int, prices: tuple[int, int], sizes: tuple[int, int]) -> tuple[Block, ...]:
        drawn = sorted(round(draw.uniform(*prices), 1) for _ in range(draw.randint(1, most)))
        return tuple(Block(price, draw.randint(*sizes)) for price in drawn)

    suppliers, contracts, owners = [], [], {}
    for owner in "ABC"[: draw.choice((2, 3))]:
        names = [f"{owner}{at}" for at in range(draw.randint(1, 2))]
        for name in names:
            curve, must_run = blocks(3, (5, 60), (20, 100)), draw.random() < 0.2
            curve = (Block(0, draw.randint(2, 10)),) * must_run + curve
            suppliers.append(Participant(name, draw.choice(nodes), curve, (0,) * must_run))
        if draw.random() < 0.3:
            contracts.append(Contract(f"{owner} forward", suppliers[-1].node, draw.randint(5, 40), 40))
            names.append(contracts[-1].name)
        owners[owner] = tuple(names)
    for at in range(draw.randint(0, len(nodes))):
        suppliers.append(Participant(f"F{at}", draw.choice(nodes), blocks(3, (20, 120), (10, 60))))
    sizes = 20, 40 + 160 // len(nodes)
    demands = tuple(Participant(f"D{node}", node, blocks(3, (40, 200), sizes)[::-1]) for node in nodes)
    wired = draw.random() < 0.5
    lines = tuple(
        Line(
            f"{other}-{node}",
            other,
            node,
            draw.randint(10, 100),
            reactance=draw.randint(1, 4) if wired else None,
        )
        for at, node in enumerate(nodes)
        for other in draw.sample(nodes[:at], min(at, draw.randint(1, 2)))
    )
    rules = Rules(must_offer=draw.random() < 0.2)
    return Case(
        Market(nodes, tuple(suppliers), demands, lines, rules, contracts=tuple(contracts), owners=owners)
    )
