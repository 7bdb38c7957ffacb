"""The numbers that describe a run in `runs.csv`, and that a figure can plot."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from blbp_cli.errors import InputError, suggest
from blbp_cli.market.model import Market, Units
from blbp_cli.solvers.solution import Solution

SCREENS = {
    "share": "Share of capacity",
    "rsi": "Lowest RSI",
    "pivotal_hours": "Pivotal (h)",
    "lerner": "Lerner index",
    "hhi": "HHI",
    "missed_hours": "Missed (h)",
    "missed_gain": "Missed gain ({money})",
}
MEASURES = {
    "profit": "Profit ({money})",
    "truthful_profit": "Truthful profit ({money})",
    "gain": "Gain over truthful bidding ({money})",
    **SCREENS,
    "bound": "Proved bound ({money})",
    "safe_profit": "Safe profit ({money})",
    "mean_price": "Mean price ({price})",
    "price_rise": "Price rise ({price})",
    "welfare": "Welfare ({money})",
    "welfare_loss": "Welfare lost ({money})",
    "quantity": "Demand served ({quantity})",
    "withheld": "Supply withheld ({rate})",
    "congestion_rent": "Congestion rent ({money})",
    "congested_lines": "Congested lines (count)",
    "seconds": "Time (s)",
}
_BY_NAME = {
    "prices": "Price at {name} ({price})",
    "flows": "Flow on {name} ({rate})",
    "line_shadow_prices": "Shadow price of {name} ({price})",
    "profits": "Profit of {name} ({money})",
    "dispatch": "Dispatch of {name} ({rate})",
}


def summarise(solution: Solution) -> dict[str, Any]:
    """Only a verified answer has numbers. What another claims is kept apart, as `unverified_profit`."""
    summary: dict[str, Any] = {
        "status": solution.status,
        "exit_code": solution.exit_code,
        "verified": solution.verified,
        "truthful_profit": solution.truthful_profit,
        "truthful_quantity": solution.truthful and solution.truthful.quantity,
        "bound": solution.bound,
        "seconds": round(solution.seconds, 6),
        "message": " ".join([solution.message, *solution.faults[:1]]).strip(),
    }
    if solution.impact and solution.outcome:
        summary |= asdict(solution.impact)
        summary |= {"profit": solution.profit, "safe_profit": solution.safe and solution.safe.profit}
        summary |= {"welfare": solution.outcome.welfare, "quantity": solution.outcome.quantity}
    else:
        summary["unverified_profit"] = solution.profit
    return summary


def check_measure(key: str, market: Market) -> None:
    if key in MEASURES:
        return
    group, _, name = key.removeprefix("truthful.").partition(".")
    if group not in _BY_NAME:
        raise InputError(
            f"Unknown result '{key}'.", suggest(key, [*MEASURES, *(f"{g}.NAME" for g in _BY_NAME)])
        )
    lines = [line.name for line in market.lines]
    traders = [p.name for p in (*market.suppliers, *market.demands)]
    known = {"prices": list(market.nodes), "profits": list(market.entities), "dispatch": traders}
    if name not in (names := known.get(group, lines)):
        raise InputError(f"The result '{key}' names nothing in the case.", suggest(name, names))


def heading(key: str, units: Units) -> str:
    group, _, name = key.removeprefix("truthful.").partition(".")
    text = (MEASURES.get(key) or _BY_NAME[group]).format(name=name, rate=units.rate, **asdict(units))
    return f"Truthful {text[0].lower()}{text[1:]}" if key.startswith("truthful.") else text


def look_up(keys: list[str], whole: dict[str, Any]) -> dict[str, float | None]:
    """Results such as `prices.N2` or `truthful.flows.T`, from a stored answer."""
    found = {}
    for key in keys:
        side = (
            whole.get("truthful") if key.startswith("truthful.") else whole if whole.get("verified") else None
        )
        group, _, name = key.removeprefix("truthful.").partition(".")
        value = side[group].get(name) if side else None
        found[key] = sum(value) if isinstance(value, list) else value
    return found


def look_up_over(keys: list[str], periods: Iterable[tuple[float, dict[str, Any]]]) -> dict[str, float | None]:
    """The same from each period's hours and answer. Profits add up, and the rest are means over time."""
    sums, times, unknown = dict.fromkeys(keys, 0.0), dict.fromkeys(keys, 0.0), set()
    for hours, whole in periods:
        for key, value in look_up(keys, whole).items():
            group = key.removeprefix("truthful.").partition(".")[0]
            if not whole.get("truthful" if key.startswith("truthful.") else "verified"):
                unknown.add(key)
            elif group == "profits":
                sums[key], times[key] = sums[key] + (value or 0.0), 1.0
            elif value is not None or group != "prices":  # What a period lacks trades nothing there.
                sums[key], times[key] = sums[key] + hours * (value or 0.0), times[key] + hours
    return {key: sums[key] / times[key] if times[key] and key not in unknown else None for key in keys}
