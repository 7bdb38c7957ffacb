"""Firms by market power: equal gains share a rank, and what is not proved is marked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from blbp_cli.experiments.execution.runner import Row
from blbp_cli.experiments.findings.tables import name_columns
from blbp_cli.experiments.run_measures import aim, heading
from blbp_cli.market.impact import difference
from blbp_cli.market.model import Units
from blbp_cli.reports.content import Cell, Column, Table

RANKED_BY = ("gain", "price_rise", "welfare_loss")
_WITHOUT_SCENARIOS = {
    "truthful_objective": "truthful_profit",
    "objective": "profit",
    "objective_gain": "gain",
}
ONE_OPTIMUM = "Effects are those of the bids found. Other optimal bids may differ: blbp solve gives ranges."


def noise(row: Row) -> float:
    """Gains this close are equal: a gain is the difference of two profits, each with its rounding."""
    share = 1e-6 if row["status"] == "solved" else 1e-9  # A local solver stops at its tolerance.
    return 1e-6 * abs(aim(row, "gain")) + share * max(
        abs(aim(row, key)) for key in ("profit", "truthful_profit")
    )


def ranks(best: list[Row]) -> list[tuple[int | None, Row]]:
    """1, 2, 2, 4, with equal gains in the order of their runs. A run that is not verified has no rank."""
    verified = [(at, row) for at, row in enumerate(best) if row["verified"]]
    placed: list[tuple[int, int]] = []
    rank, leader = 0, None
    for place, (at, row) in enumerate(sorted(verified, key=lambda pair: -aim(pair[1], "gain")), 1):
        if leader is None or aim(leader, "gain") - aim(row, "gain") > max(noise(leader), noise(row)):
            rank, leader = place, row
        placed.append((rank, at))
    return [(rank, best[at]) for rank, at in sorted(placed)] + [(None, r) for r in best if not r["verified"]]


def weighs_risk(rows: list[Row]) -> bool:
    """Whether some run maximises another number than its mean profit."""
    pairs = ((aim(row, key), row.get(key)) for row in rows for key in ("profit", "truthful_profit"))
    return any(aimed != plain for aimed, plain in pairs)


def ranked_by(best: list[Row]) -> tuple[str, ...]:
    return ("objective_gain", *RANKED_BY[1:]) if weighs_risk(best) else RANKED_BY


def cell(row: Row, key: str) -> Any:
    """Beside runs over scenarios, the objective of any other is its profit."""
    return row.get(key, row.get(_WITHOUT_SCENARIOS.get(key, key)))


def is_proved(row: Row) -> bool:
    return bool(row["verified"]) and row["status"] == "optimal"


def name_of(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key} {row[key]:,.10g}" if isinstance(row[key], float) else row[key] for key in keys)


def marked_name(row: Row, keys: Sequence[str]) -> str:
    return name_of(row, keys) + ("" if is_proved(row) else " (not proved)")


def ranking_table(
    best: list[Row],
    keys: Sequence[str],
    units: Units,
    name: str = "ranking",
    varied: Mapping[str, str] | None = None,
) -> Table:
    """`keys` are the columns that tell the rows apart, and `varied` gives the paths' headings."""
    measures: tuple[str, ...] = ("truthful_profit", "profit", *RANKED_BY, "safe_profit")
    if has_risk := weighs_risk(best):
        measures = ("truthful_objective", "objective", *ranked_by(best), "profit")
    has_doubt = not all(map(is_proved, best))
    columns = [
        Column("rank", "Rank"),
        *name_columns(keys, varied or {}),
        Column("status", "Status"),
        *(Column(key, heading(key, units)) for key in measures),
        Column("proved", "Proved", for_readers=has_doubt),
        Column("gain_bound", f"Gain at most ({units.money})", for_readers=has_doubt),
    ]
    rows: list[list[Cell]] = []
    for rank, row in ranks(best):
        bound, honest = row.get("bound"), aim(row, "truthful_profit")
        rows.append(
            [
                rank,
                *(row[key] for key in keys),
                row["status"] if row["verified"] else "not verified",
                *(cell(row, key) for key in measures),
                is_proved(row),
                None if bound is None or honest is None else difference(bound, honest),
            ]
        )
    notes = [
        *["Firms are ranked by their gain in the objective, which weighs risk. Profit is the mean."]
        * has_risk,
        "Equal gains share a rank.",
        *["A gain that is not proved may be higher, and so may its rank."] * has_doubt,
        "The price rise is the mean over nodes, weighted by the demand served under truthful bidding.",
        ONE_OPTIMUM,
    ]
    return Table(
        name, f"{'Owners' if 'owner' in keys else 'Firms'} by market power", columns, rows, " ".join(notes)
    )
