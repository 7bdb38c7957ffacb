"""A solution as findings and tables, with the truthful and the strategic outcome side by side."""

from __future__ import annotations

from collections.abc import Iterator

from blbp_cli.market.impact import difference, mean_price, withheld_blocks
from blbp_cli.market.model import Bids, Line, Market, Participant
from blbp_cli.market.settlement import Outcome
from blbp_cli.reports.clearing import ranked
from blbp_cli.reports.content import Cell, Column, Report, Table, listed, number
from blbp_cli.solvers import registry
from blbp_cli.solvers.solution import Solution

BID_DIGITS = 10
"""Bids are shown in full, since a rounded bid is another bid."""
_SIDES = [Column("truthful", "Truthful"), Column("strategic", "Strategic"), Column("change", "Change")]


def strategy_report(name: str, solution: Solution) -> Report:
    """An answer that failed verification gets no tables, so that nobody quotes it."""
    tables = []
    if solution.verified and solution.bids is not None and solution.truthful and solution.outcome:
        market, sides = solution.market, (solution.truthful, solution.outcome)
        tables = [
            _bids(solution, solution.bids, solution.outcome),
            _prices(solution, *sides),
            _lines(market, solution.bids, *sides),
            _profits(solution, *sides),
            _totals(solution, *sides),
        ]
    return Report(name, list(_findings(name, solution)), [table for table in tables if table.rows])


def _findings(name: str, solution: Solution) -> Iterator[str]:
    money, impact, profit = solution.market.units.money, solution.impact, solution.profit
    solver = registry.label(solution.settings.solver) + (f" ({solution.method})" if solution.method else "")
    yield f"{name}, firm {listed(solution.firm)}. Solver: {solver}, {solution.seconds:.2f} s."
    meanings = {
        "optimal": f"proved to within a gap of {solution.settings.gap:g}",
        "solved": "a local solver's answer, which may miss the optimum",
        "time_limit": "interrupted" if solution.interrupted else "stopped before a proof",
    }
    meaning = f" ({meanings[solution.status]})" if solution.status in meanings else ""
    verdict = "Verified by clearing the market again." if solution.verified else "NOT VERIFIED."
    yield f"Status: {solution.status}{meaning}. {verdict} {solution.message}".rstrip()
    if not solution.verified and profit is not None:
        yield f"The solver claims {number(profit)} {money}, but its point is not a market equilibrium:"
    yield from (f"  {fault}" for fault in solution.faults)
    if impact is not None and profit is not None:
        change = (
            f"{number(abs(impact.gain))} {'more' if impact.gain > 0 else 'less'} than"
            if impact.gain
            else "the same as"
        )
        yield f"Profit: {number(profit)} {money}, {change} by bidding the truth."
    if solution.bound is not None and (profit is None or number(solution.bound) != number(profit)):
        yield f"Proved bound: no bids earn more than {number(solution.bound)} {money}."
    if solution.safe and profit is not None:
        safe = solution.safe
        ticks = f"ticks of {safe.price_tick:g} and {safe.quantity_tick:g}"
        yield f"The safe bids earn at least {number(safe.profit)} {money}, however ties fall ({ticks})."
        if not safe.close:
            yield f"They fall {number(profit - safe.profit)} {money} short of the profit. {safe.reason}"


def _bids(solution: Solution, bids: Bids, outcome: Outcome) -> Table:
    market, units = solution.market, solution.market.units
    safe = solution.safe.bids if solution.safe else {}
    idle = withheld_blocks(market, bids, outcome)
    rows: list[list[Cell]] = []
    lies = []
    for name, bid in bids.items():
        entity, backup = market.entities[name], safe.get(name)
        if isinstance(entity, Line) and not isinstance(bid, tuple):
            held = difference(entity.capacity, bid) if entity.capacity < float("inf") else None
            careful = None if isinstance(backup, tuple) else backup
            rows.append(
                [
                    name,
                    None,
                    None,
                    float(entity.capacity),
                    None,
                    bid,
                    outcome.flows[name],
                    held,
                    None,
                    careful,
                ]
            )
            lies.append(float(bid != entity.capacity))
        elif isinstance(entity, Participant) and isinstance(bid, tuple):
            for at, (true, block) in enumerate(zip(entity.blocks, bid, strict=True)):
                pair = backup[at] if isinstance(backup, tuple) else (None, None)
                cleared = outcome.dispatch[name][at], idle[name][at] if name in idle else None
                rows.append([name, at + 1, *map(float, true), *map(float, block), *cleared, *pair])
                lies.append(float(block != true))

    def pair_of(kind: str) -> list[Column]:
        return [
            Column(f"{kind}_{key}", f"{kind.title()} {word}", digits=BID_DIGITS)
            for key, word in (("price", "price"), ("quantity", "size"))
        ]

    columns = [Column("entity", "Entity"), Column("block", "Block"), *pair_of("true"), *pair_of("bid")]
    columns += [Column("dispatch", "Runs"), Column("withheld", "Withheld"), *pair_of("safe")]
    title = f"The firm's bids (prices in {units.price}, sizes in {units.quantity})"
    return ranked("bids", title, columns, rows, lies, "changed ones first")


def _compared(before: float, after: float) -> list[Cell]:
    return [before, after, difference(after, before)]


def _prices(solution: Solution, truthful: Outcome, outcome: Outcome) -> Table:
    ranges, nodes = solution.alternatives or {}, solution.market.nodes
    rows: list[list[Cell]] = [
        [n, *_compared(truthful.prices[n], outcome.prices[n]), *ranges.get(n, ())] for n in nodes
    ]
    columns = [Column("node", "Node"), *_SIDES]
    if ranges:
        columns += [Column("least", "Least over all optima"), Column("greatest", "Greatest")]
    moves = [abs(outcome.prices[node] - truthful.prices[node]) for node in nodes]
    return ranked(
        "prices", f"Prices ({solution.market.units.price})", columns, rows, moves, "largest change first"
    )


def _lines(market: Market, bids: Bids, truthful: Outcome, outcome: Outcome) -> Table:
    names = [line.name for line in market.lines]
    sides = (truthful, outcome)
    rows: list[list[Cell]] = [
        [n, *(side.flows[n] for side in sides), *(side.line_shadow_prices[n] for side in sides)]
        for n in names
    ]
    columns = [Column("line", "Line")]
    for key, word in (("flow", "flow"), ("shadow_price", "shadow price")):
        columns += [Column(f"{side}_{key}", f"{side.title()} {word}") for side in ("truthful", "strategic")]
    strain = [max(side.line_shadow_prices[name] for side in sides) for name in names]
    title = f"Flows ({market.units.quantity}) and congestion ({market.units.price})"
    return ranked("flows", title, columns, rows, strain, "most congested first")


def _profits(solution: Solution, truthful: Outcome, outcome: Outcome) -> Table:
    names = list(outcome.profits)
    rows: list[list[Cell]] = [
        [n, n in solution.firm, *_compared(truthful.profits[n], outcome.profits[n])] for n in names
    ]
    columns = [Column("entity", "Entity"), Column("in_firm", "In the firm"), *_SIDES]
    moves = [abs(outcome.profits[name] - truthful.profits[name]) for name in names]
    return ranked(
        "profits", f"Who gains ({solution.market.units.money})", columns, rows, moves, "largest change first"
    )


def _totals(solution: Solution, truthful: Outcome, outcome: Outcome) -> Table:
    market, units, sides = solution.market, solution.market.units, (truthful, outcome)
    groups = {"Firm's profit": list(solution.firm)}
    for label, group in (
        ("suppliers'", market.suppliers),
        ("demands'", market.demands),
        ("lines'", market.lines),
        ("contracts'", market.contracts),
    ):
        if others := [entity.name for entity in group if entity.name not in solution.firm]:
            groups[f"Other {label} profit"] = others
    rows: list[list[Cell]] = [
        [f"{label} ({units.money})", *_compared(*(side.profit_of(names) for side in sides))]
        for label, names in groups.items()
    ]
    rows.append([f"Welfare ({units.money})", *_compared(truthful.welfare, outcome.welfare)])
    rows.append([f"Demand served ({units.quantity})", *_compared(truthful.quantity, outcome.quantity)])
    before, after = (mean_price(market, side, truthful) for side in sides)
    if before is not None and after is not None:
        rows.append([f"Mean price ({units.price})", *_compared(before, after)])
    if market.lines:
        rows.append(["Congested lines", *_compared(*(float(len(side.congested)) for side in sides))])
    return Table("totals", "The market as a whole", [Column("measure", " "), *_SIDES], rows)
