"""The totals of a horizon, from a summary of each window.

A window's summary has `status`, `verified`, `bound`, `seconds`, `message` and `periods`: a row for each
period, with its `name`, its `hours` and the measures of `runs.csv`. Only a verified row has a `profit`.
"""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from blbp_cli.market.impact import difference
from blbp_cli.wording import counted, listed

Summary = dict[str, Any]

NOT_DONE = "It was not reached."
_WORST_FIRST = ("failed", "infeasible", "time_limit", "solved", "optimal")
_SUMS = (
    *("profit", "truthful_profit", "safe_profit", "congestion_rent"),
    *("welfare", "truthful_welfare", "quantity", "truthful_quantity"),
)
_MEANS = {
    **dict.fromkeys(("mean_price", "truthful_mean_price", "price_rise"), "truthful_quantity"),
    "withheld": "hours",
}
"""Each with its weight."""
_DIFFERENCES = {"gain": ("profit", "truthful_profit"), "welfare_loss": ("truthful_welfare", "welfare")}


def total(values: Iterable[float]) -> float:
    return float(f"{math.fsum(values):.12g}") + 0.0


def period_rows(windows: Iterable[Summary]) -> Iterator[Summary]:
    """Each period's row, with its window's verdict. Only a period that stands alone has a bound."""
    for window in windows:
        verdict = {key: window[key] for key in ("status", "verified", "message")}
        verdict["bound"] = window.get("bound") if len(window["periods"]) == 1 else None
        yield from (row | verdict for row in window["periods"])


def combine(windows: Iterable[Summary]) -> Summary:
    """A total is None unless every period has its part in it. `optimal` needs every window proved.

    Windows are independent, so the sum of their bounds bounds the whole.
    """
    parts: dict[str, array[float]] = defaultdict(lambda: array("d"))
    statuses, count, proved, congested = set(), 0, 0, 0
    lacking: dict[str, list[str]] = defaultdict(list)
    bounds: list[float | None] = []
    for window in windows:
        rows = window["periods"]
        count, proved = count + len(rows), proved + len(rows) * (window["status"] == "optimal")
        statuses.add(window["status"])
        bounds.append(window.get("bound"))
        parts["seconds"].append(window.get("seconds") or 0.0)
        if not window["verified"]:
            lacking[window["message"]] += [row["name"] for row in rows]
        for row in rows:
            congested = max(congested, row.get("congested_lines") or 0)
            for key in _SUMS:
                if row.get(key) is not None:
                    parts[key].append(row[key])
            for key, weight in _MEANS.items():
                if row.get(key) is not None:
                    parts[key].append(row[key] * row[weight])
                    parts[f"{key} weight"].append(row[weight])

    whole: Summary = {
        "status": min(statuses, key=_WORST_FIRST.index),
        "verified": not lacking,
        "message": _message(lacking, count),
        "periods": count,
        "verified_periods": count - sum(map(len, lacking.values())),
        "proved_periods": proved,
        "bound": None if None in bounds else total(filter(None, bounds)),
        "seconds": round(math.fsum(parts["seconds"]), 6),
        **{key: total(parts[key]) if len(parts[key]) == count else None for key in _SUMS},
        "congested_lines": None if lacking else congested,
    }
    for key in _MEANS:
        weights = math.fsum(parts[f"{key} weight"])
        whole[key] = total([math.fsum(parts[key]) / weights]) if weights and not lacking else None
    for key, (new, old) in _DIFFERENCES.items():
        whole[key] = None if None in (whole[new], whole[old]) else difference(whole[new], whole[old])
    return whole


def _message(lacking: dict[str, list[str]], count: int) -> str:
    if not lacking:
        return ""
    causes = [f"{listed(names, 3)}: {cause}" for cause, names in list(lacking.items())[:3]]
    missing = sum(map(len, lacking.values()))
    more = [f"There are {len(lacking) - 3:,} more causes."] * (len(lacking) > 3)
    return " ".join([f"No verified answer in {missing:,} of {counted(count, 'period')}.", *causes, *more])
