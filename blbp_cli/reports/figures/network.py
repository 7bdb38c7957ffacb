"""The network with its prices, flows and congested lines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import networkx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from blbp_cli.market.model import Line, Market
from blbp_cli.market.settlement import Outcome
from blbp_cli.numerics.arrays import Array
from blbp_cli.reports.content import Picture, number
from blbp_cli.reports.figures.style import GREY, VERMILION, legend, panels, styled

DETAILED, NAMED, LAID_OUT_EXACTLY = 12, 150, 500
"""Up to these numbers of nodes, all values are written out, nodes are named, and distances are fitted."""
_PAPER = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}


def _layout(market: Market) -> dict[str, Array]:
    nodes = market.nodes
    graph = networkx.Graph([(line.source, line.target) for line in market.lines])
    graph.add_nodes_from(nodes)
    if len(nodes) <= 2:
        return {node: np.array([1.6 * at - 0.8, 0.0]) for at, node in enumerate(nodes)}
    if len(nodes) > LAID_OUT_EXACTLY:
        return networkx.spring_layout(graph, pos=networkx.spectral_layout(graph), seed=0, method="force")
    hops = dict(networkx.all_pairs_shortest_path_length(graph))
    apart = max(max(row.values()) for row in hops.values()) + 1
    # A power below 1 spreads out the crowded middle of a grid.
    distances = {a: {b: hops[a].get(b, apart) ** 0.8 for b in nodes} for a in nodes}
    start = networkx.kamada_kawai_layout(graph, dist=distances, pos=networkx.spring_layout(graph, seed=0))
    places = np.array([start[node] for node in nodes])
    places = 2 * (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 0.5) - 1
    return dict(zip(nodes, places, strict=True))


def _routes(market: Market, places: dict[str, Array]) -> list[Array]:
    """Each line as three points. Parallel lines bend apart at the middle one."""
    total = Counter(frozenset((line.source, line.target)) for line in market.lines)
    seen: Counter[frozenset[str]] = Counter()
    routes = []
    for line in market.lines:
        pair = frozenset((line.source, line.target))
        across = places[max(pair)] - places[min(pair)]
        bend = 0.22 * (seen[pair] - (total[pair] - 1) / 2) * np.array([-across[1], across[0]])
        seen[pair] += 1
        start, end = places[line.source], places[line.target]
        routes.append(np.array([start, (start + end) / 2 + bend, end]))
    return routes


@styled()
def network(market: Market, outcomes: Mapping[str, Outcome], firm: Collection[str] = ()) -> Picture | None:
    """One panel an outcome, on one scale of prices and flows."""
    if not market.lines:
        return None
    count, units, places = len(market.nodes), market.units, _layout(market)
    size = (5.0, 2.2) if count <= 2 else (5.4, 4.8) if count <= DETAILED else (8.0, 8.0)
    figure, axes = panels(len(outcomes), 2, size)
    prices = [price for outcome in outcomes.values() for price in outcome.prices.values()]
    margin = 1.0 if min(prices) == max(prices) else 0.0
    scale = Normalize(min(prices) - margin, max(prices) + margin)
    widest = max(abs(flow) for outcome in outcomes.values() for flow in outcome.flows.values()) or 1.0
    homes = {entity.node for name in firm if not isinstance(entity := market.entities[name], Line)}
    routes = _routes(market, places)
    for (title, outcome), panel in zip(outcomes.items(), axes, strict=True):
        _draw_lines(panel, market, outcome, routes, widest)
        dots = _draw_nodes(panel, market, outcome, places, scale, homes)
        reach = 1.3 if count <= DETAILED else 1.05
        panel.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach))
        panel.set_axis_off()
    figure.colorbar(
        dots, ax=axes, label=f"Price ({units.price})", shrink=0.8 if count <= DETAILED else 0.5, pad=0.01
    )
    entries = {
        f"Flow, up to {number(widest)} {units.quantity}": Line2D([], [], color=GREY, lw=3),
        "Congested line": Line2D([], [], color=VERMILION, lw=3, ls=(0, (2.5, 0.7))),
    }
    if homes:
        entries["The firm's node"] = Line2D([], [], ls="", marker="s", mfc="white", mec="black", ms=9)
    legend(figure, entries, 3)
    return Picture("network", "Nodal prices, flows and congested lines. A wider line carries more.", figure)


def _draw_lines(panel: Any, market: Market, outcome: Outcome, routes: list[Array], widest: float) -> None:
    detailed, named = len(market.nodes) <= DETAILED, len(market.nodes) <= NAMED
    full = [line.name in outcome.congested for line in market.lines]
    widths = [
        (2 if is_full else 0.6) + 3 * abs(flow) / widest
        for flow, is_full in zip(outcome.flows.values(), full, strict=True)
    ]
    colours = [VERMILION if is_full else "#9ca3af" for is_full in full]
    dashes: Any = [(0, (2.5, 0.7)) if is_full else "solid" for is_full in full]
    panel.add_collection(
        LineCollection(routes, linewidths=widths, colors=colours, linestyles=dashes, zorder=1)
    )
    for line, route, is_full, colour in zip(market.lines, routes, full, colours, strict=True):
        flow = outcome.flows[line.name]
        middle, head = route[1], route[2 if flow > 0 else 0]
        if flow and named and (detailed or is_full or abs(flow) > widest / 8):
            arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 22 if detailed else 12, "lw": 0}
            panel.annotate("", middle + 0.55 * (head - middle), middle, arrowprops=arrow, zorder=2)
        if detailed or (is_full and named):
            text = f"{line.name}\n{number(abs(flow))}" if detailed else line.name
            ink = "#a34700" if is_full else "#374151"
            panel.text(
                *middle,
                text,
                ha="center",
                va="center",
                size=9 if detailed else 7,
                color=ink,
                bbox=_PAPER,
                zorder=2.5,
            )


def _draw_nodes(
    panel: Any, market: Market, outcome: Outcome, places: dict[str, Array], scale: Normalize, homes: set[str]
) -> Any:
    count = len(market.nodes)
    area = 1500 if count <= DETAILED else 450 if count <= 40 else 175 if count <= NAMED else 12
    for marker, chosen in (
        ("s", [n for n in market.nodes if n in homes]),
        ("o", [n for n in market.nodes if n not in homes]),
    ):
        x, y = np.array([places[node] for node in chosen]).reshape(-1, 2).T
        values, edge = [outcome.prices[node] for node in chosen], 1.6 if marker == "s" else 0.4
        dots = panel.scatter(
            x,
            y,
            area,
            values,
            marker=marker,
            cmap="cividis",
            norm=scale,
            edgecolors="black",
            linewidths=edge,
            zorder=3,
        )
    for node in market.nodes if count <= NAMED else ():
        price = outcome.prices[node]
        ink = "white" if scale(price) < 0.55 else "black"
        inside = number(float(f"{price:.4g}")) if count <= DETAILED else node if len(node) <= 4 else ""
        panel.text(
            *places[node], inside, ha="center", va="center", color=ink, size=9 if count <= 40 else 6, zorder=4
        )
        if inside != node or count <= DETAILED:
            offset, size = (0, area**0.5 / 2 + 5), 10 if count <= DETAILED else 6
            panel.annotate(
                node,
                places[node],
                offset,
                textcoords="offset points",
                ha="center",
                size=size,
                bbox=_PAPER,
                zorder=4,
            )
    return dots
