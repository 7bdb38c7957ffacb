"""Supply and demand (the paper's Figure 2.1), and residual demand (its Figure 3.1)."""

from __future__ import annotations

from typing import Any

import numpy as np

from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.model import Market
from blbp_cli.market.settlement import Outcome
from blbp_cli.numerics.arrays import Array
from blbp_cli.numerics.highs import Ending
from blbp_cli.reports.content import Picture, number
from blbp_cli.reports.figures.style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, legend, panels, styled
from blbp_cli.solvers.solution import Solution

MOST_NODES = 6
SAMPLES = 600
"""Points along the residual demand curve: about one a pixel."""


def _steps(prices: Array, sizes: Array, start: float = 0.0) -> tuple[Array, Array]:
    ends = start + np.concatenate([[0.0], np.cumsum(sizes)])
    return np.repeat(ends, 2)[1:-1], np.repeat(prices, 2)


@styled()
def supply_and_demand(market: Market, outcome: Outcome) -> Picture | None:
    """One panel a node, for the nodes that trade the most."""
    traded: dict[str, float] = {}
    for participant in (*market.suppliers, *market.demands):
        traded[participant.node] = traded.get(participant.node, 0) + sum(outcome.dispatch[participant.name])
    largest = sorted(traded, key=lambda node: -traded[node])[:MOST_NODES]
    nodes = [node for node in market.nodes if node in largest]
    figure, axes = panels(len(nodes), 3, (7.5, 4.4) if len(nodes) == 1 else (4.4, 3.8))
    entries: dict[str, Any] = {}
    for node, panel in zip(nodes, axes, strict=True):
        entries |= _node_panel(panel, market, outcome, node)
    legend(figure, entries, 3 if len(nodes) == 1 else 5)
    caption = "Submitted offers and bids, the clearing point, and the surpluses at submitted prices."
    if market.lines:
        caption += " Net imports shift a node's supply to the right, and net exports its demand."
    if len(traded) > MOST_NODES:
        caption += f" Shown: the {MOST_NODES} nodes that trade the most."
    return Picture("supply_and_demand", caption, figure)


def _node_panel(panel: Any, market: Market, outcome: Outcome, node: str) -> dict[str, Any]:
    price, entries = outcome.prices[node], {}
    imports = sum(
        outcome.flows[line.name] * ((line.target == node) - (line.source == node)) for line in market.lines
    )
    cleared = 0.0
    sides = (
        ("Supply", market.suppliers, 1, BLUE, SKY, "Suppliers'"),
        ("Demand", market.demands, -1, VERMILION, ORANGE, "Consumers'"),
    )
    for label, group, sign, colour, shade, whose in sides:
        here = [p for p in group if p.node == node]
        blocks = [
            (*block, runs)
            for p in here
            for block, runs in zip(market.submitted_blocks(p), outcome.dispatch[p.name], strict=True)
        ]
        table = np.array(sorted(blocks, key=lambda block: sign * block[0]), float).reshape(-1, 3)
        start = max(sign * imports, 0.0)
        cleared = start + table[:, 2].sum()
        if len(table):
            x, y = _steps(table[:, 0], table[:, 1], start)
            # Each curve starts and ends upright, so that the two meet even where one runs out.
            x = np.concatenate([x[:1], x, x[-1:]])
            y = np.concatenate(
                [[sign * min(sign * y[0], sign * price)], y, [sign * max(sign * y[-1], sign * price)]]
            )
            (entries[label],) = panel.plot(x, y, color=colour, lw=2.4 if sign > 0 else 1.6)
            x, y = _steps(table[:, 0], table[:, 2], start)
            entries[f"{whose} surplus"] = panel.fill_between(x, y, price, color=shade, alpha=0.35, lw=0)
    (entries["Clearing point"],) = panel.plot(
        cleared, price, "o", color="black", ms=7, zorder=5, clip_on=False
    )
    units = market.units
    where = f"Node {node}: " if len(market.nodes) > 1 else ""
    panel.set_title(f"{where}{number(float(cleared))} {units.quantity} at {number(price)} {units.price}")
    panel.set(xlabel=f"Quantity ({units.quantity})", ylabel=f"Price ({units.price})")
    panel.set_xlim(left=0)
    panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
    panel.locator_params(axis="x", nbins=6)
    return entries


def _residual_prices(problem: FirmProblem, node: int, quantities: Array) -> Array:
    """The node's price when the firm sells exactly each quantity there. NaN where it cannot."""
    program, columns = problem.lp.linear_program(), np.flatnonzero(problem.owned)
    prices, sold = np.full(len(quantities), np.nan), np.zeros(len(columns))
    for at, sold[0] in enumerate(quantities):
        program.set_bounds(columns, sold, sold)
        if program.solve() is Ending.OPTIMAL:
            prices[at] = program.row_duals[node]
    return prices


@styled()
def residual_demand(solution: Solution) -> Picture | None:
    """Only a firm of suppliers at one node faces a single curve."""
    market, units = solution.market, solution.market.units
    plants = [supplier for supplier in market.suppliers if supplier.name in solution.firm]
    if len(plants) < len(solution.firm) or len({plant.node for plant in plants}) != 1:
        return None
    costs, sizes = np.array(sorted(block for plant in plants for block in plant.blocks), float).T
    if not (sizes.sum() and solution.truthful and solution.outcome):
        return None
    node = plants[0].node
    quantities = np.linspace(0, sizes.sum(), SAMPLES + 1)[1:] * (1 - 1e-9)
    prices = _residual_prices(FirmProblem.of(market, solution.firm), market.nodes.index(node), quantities)
    total_cost = np.interp(quantities, np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(costs * sizes)))

    figure, (panel,) = panels(1, 1, (7.5, 4.6))
    entries = {"Residual demand": panel.step(quantities, prices, where="mid", color=VERMILION, lw=2)[0]}
    (entries["Marginal cost"],) = panel.plot(*_steps(costs, sizes), color=BLUE, lw=1.6)
    best = "Best offer" if solution.status == "optimal" else "Offer found"
    for label, side, marker, colour in (
        ("Truthful", solution.truthful, "s", GREEN),
        (best, solution.outcome, "o", "black"),
    ):
        sold = sum(sum(side.dispatch[name]) for name in solution.firm)
        text = f"{label}: {number(side.profit_of(solution.firm))} {units.money}"
        (entries[text],) = panel.plot(
            sold, side.prices[node], marker, color=colour, ms=8, zorder=5, clip_on=False
        )
    low, high = panel.get_ylim()
    profit = solution.outcome.profit_of(solution.firm)
    for share in (0.5, 1.0, 1.5) if profit > 0 else ():
        curve = (share * profit + total_cost) / quantities
        (entries["Isoprofit"],) = panel.plot(
            quantities, curve, "--", color=GREY, lw=1.5 if share == 1 else 0.8
        )
        if curve[-1] < high:
            panel.annotate(
                number(float(f"{share * profit:.4g}")),
                (quantities[-1], curve[-1]),
                (4, 0),
                textcoords="offset points",
                color=GREY,
                va="center",
                size=8,
            )
    panel.set(xlim=(0, 1.1 * sizes.sum()), ylim=(low, high))
    panel.set(xlabel=f"Quantity that the firm sells ({units.quantity})", ylabel=f"Price ({units.price})")
    legend(figure, entries, 3)
    caption = f"The price left for the firm at each quantity, with curves of equal profit ({units.money})."
    return Picture("residual_demand", caption, figure)
