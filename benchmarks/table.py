"""A part's answers as two tables: a row for each case, and each figure beside its target."""

from __future__ import annotations

import os
import platform
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import Target
from benchmarks.runner import Answer, Trial
from benchmarks.studies import is_proved
from blbp_cli.reports.content import Cell, Column, Table

Row = dict[str, Any]
Rows = dict[str, Row]
NOISE = 1.1
"""Two timings of the same code differ by up to this factor."""


class Entry(NamedTuple):
    name: str
    trial: Trial
    kkt: Trial | None = None
    reference: float | None = None
    before: Trial | None = None
    """The same trial with an earlier blbp."""

    @property
    def trials(self) -> dict[str, Trial]:
        """By the prefix of their columns."""
        roles = {"": self.trial, "kkt_": self.kkt, "before_": self.before}
        return {prefix: trial for prefix, trial in roles.items() if trial}


class Part(NamedTuple):
    title: str
    entries: list[Entry]
    targets: Callable[[Rows], Iterable[Target]] = lambda rows: ()
    """Is given the rows that are done so far, by name."""


def _hidden(*keys: str) -> list[Column]:
    return [Column(key, for_readers=False) for key in keys]


_COLUMNS = [
    *(Column(key, key.capitalize()) for key in ("case", "cores", "status", "profit", "bound")),
    Column("gap", "Gap (%)", digits=3),
    Column("seconds", "Time (s)"),
    Column("perfect_information_seconds", "Perfect information, on top (s)", digits=3),
    Column("first_gain_seconds", "First verified gain (s)"),
    Column("wall_seconds", "Wall time (s)"),
    Column("limit", "Limit (s)"),
    Column("memory_mb", "Memory (MB)"),
    Column("kkt_status", "kkt status"),
    Column("kkt_profit", "kkt profit"),
    Column("kkt_counted", "kkt time (s)"),
    Column("ratio", "Time of kkt / global"),
    *_hidden("reference", "read_seconds", "safe_seconds", "before_seconds", "fault"),
    *_hidden(
        "kkt_bound", "kkt_build_seconds", "kkt_solve_seconds", "kkt_limit", "kkt_memory_mb", "kkt_fault"
    ),
]


def rows_of(entries: Iterable[Entry], answers: Mapping[str, Answer]) -> Rows:
    """Of the entries whose trials have all ended."""
    rows: Rows = {}
    for entry in entries:
        if any(trial.key not in answers for trial in entry.trials.values()):
            continue
        row: Row = {"case": entry.name, "cores": "all" if entry.trial.all_cores else "one"}
        for prefix, trial in entry.trials.items():
            cells = {"limit": trial.options.get("limit"), **answers[trial.key]}
            row |= {prefix + key: value for key, value in cells.items()}
        if entry.kkt:
            has_answer = row["kkt_status"] in ("optimal", "solved") and row["kkt_profit"] is not None
            row["kkt_counted"] = row["kkt_solve_seconds" if has_answer else "kkt_limit"]
            # A search that proved nothing has no time to compare.
            row["ratio"] = float(f"{row['kkt_counted'] / row['seconds']:.3g}") if is_proved(row) else None
        rows[entry.name] = row | {"reference": entry.reference}
    return rows


def _common_targets(rows: Rows) -> Iterable[Target]:
    if known := [is_proved(r, r["reference"]) for r in rows.values() if r["reference"] is not None]:
        yield Target("Known optima that global proves", sum(known), len(known))
    if both := [is_proved(r, r["kkt_profit"]) for r in rows.values() if r.get("kkt_status") == "optimal"]:
        yield Target("Optima of kkt that global proves too", sum(both), len(both))
    for name, row in rows.items():
        yield from (Target(*target) for target in row.get("targets", ()))
        if "fault" in row:
            yield Target(f"{name}: ran to its end", 0, 1)
        if "before_seconds" in row:
            slowing = row["seconds"] / row["before_seconds"] if is_proved(row) else None
            yield Target(f"{name}: time now / before", slowing, most=NOISE)


def tables(name: str, part: Part, answers: Mapping[str, Answer], note: str) -> list[Table]:
    """The first is left out where no trial has a status or a time."""
    rows = rows_of(part.entries, answers)
    columns = [c for c in _COLUMNS if any(row.get(c.key) is not None for row in rows.values())]
    cells = [[row.get(column.key) for column in columns] for row in rows.values()]
    if len(rows) < len(part.entries):
        note += f" Unfinished: {len(rows)} of {len(part.entries)} cases are done."
    versions = {row[key] for row in rows.values() for key in ("version", "kkt_version") if key in row}
    note = f"{note} Machine: {'; '.join([_machine(), *sorted(versions)])}.".strip()
    targets = [*_common_targets(rows), *part.targets(rows)]
    if not any("status" in row or "seconds" in row for row in rows.values()):
        return [targets_table(name, part.title, targets, note)]
    return [
        Table(name, part.title, columns, cells),
        targets_table(f"{name}_targets", "Targets", targets, note),
    ]


def targets_table(name: str, title: str, targets: list[Target], note: str) -> Table:
    def text(value: float) -> str:
        return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1000 else f"{value:.4g}"

    rows: list[list[Cell]] = []
    for what, measured, least, most in targets:
        limits = {"exactly": least} if least == most else {"at least": least, "at most": most}
        goal = next((f"{words} {text(limit)}" for words, limit in limits.items() if limit is not None), None)
        met = (
            measured is not None
            and (least is None or measured >= least)
            and (most is None or measured <= most)
        )
        rows.append(
            [what, "none" if measured is None else text(measured), measured, goal, met if goal else None]
        )
    shown = [Column(key, key.capitalize()) for key in ("figure", "measured", "target", "met")]
    return Table(name, title, [*shown[:2], *_hidden("value"), *shown[2:]], rows, note)


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = models[0].partition(":")[2].strip() if models else platform.processor()
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor or 'an unnamed processor'}, {system}"
