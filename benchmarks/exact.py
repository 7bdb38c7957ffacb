"""`global` against `kkt`."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import Target, run_python
from benchmarks.seeded import write_cases
from blbp_cli.cli.messages import say
from blbp_cli.errors import InputError
from blbp_cli.reports.content import Column, Table

OTHER_FIRMS = {"grid_118": 20, "grid_300": 5}
LEAST_RATIOS = {"pool_": 100.0, "zonal_": 10.0, "grid_118": 3.0, "grid_300": 3.0}
Row = dict[str, Any]
_COLUMNS = [
    Column("case", "Case"),
    *(
        Column(f"{solver}_{key}", f"{solver} {heading}", for_readers=shown)
        for solver in ("global", "kkt")
        for key, heading, shown in (
            ("status", "status", True),
            ("verified", "verified", False),
            ("profit", "profit", True),
            ("bound", "bound", solver == "global"),
            ("seconds", "time (s)", True),
            ("read_seconds", "reading (s)", False),
            ("peak_mb", "memory (MB)", True),
        )
    ),
    Column("ratio", "Time of kkt / global"),
    Column("reference", for_readers=False),
]


def compare(folder: Path | None, scratch: Path, limit: float) -> tuple[Table, list[Target]]:
    paths = write_cases(scratch) if folder is None else list(folder.glob("*.yaml"))
    if not paths:
        raise InputError("The folder holds no cases.", "Name one with .yaml files, or none.", folder)
    expected = (folder or scratch) / "expected.csv"
    known = csv.DictReader(expected.read_text(encoding="utf-8").splitlines()) if expected.exists() else ()
    references = {row["case"]: float(row["optimal_profit"]) for row in known if row["optimal_profit"]}
    rows: dict[str, Row] = {}
    for path in sorted(paths, key=lambda path: [part.zfill(9) for part in re.split(r"(\d+)", path.stem)]):
        for seed in range(OTHER_FIRMS.get(path.stem, 0) + 1):
            name = f"{path.stem}, firm {seed}" if seed else path.stem
            row: Row = {"case": name, "reference": None if seed else references.get(path.name)}
            rows[name] = row
            for solver in ("global", "kkt"):
                say(f"{name}: {solver}")
                ran = run_python("-m", "benchmarks.trial", path, solver, str(limit), str(seed))
                answer = json.loads(ran.output) | {"peak_mb": round(ran.peak_mb)}
                answer["counted"] = limit if answer["status"] == "time_limit" else answer["seconds"]
                row |= {f"{solver}_{key}": value for key, value in answer.items()}
            row["ratio"] = float(f"{row['kkt_counted'] / row['global_counted']:.3g}")
    note = "Seeded stand-ins for the cases. " if folder is None else ""
    note += (
        f"One thread each, and a limit of {limit:g} s, which is what a time-out counts as. A time covers "
        "building, solving and verifying, and is the median of up to 7 runs. A numbered firm is drawn "
        f"with that seed. {row['global_version']}; {row['kkt_version']}."
    )
    cells = [[row[column.key] for column in _COLUMNS] for row in rows.values()]
    return Table("benchmark", "The exact solvers", _COLUMNS, cells, note), list(
        _targets(rows, real=folder is not None)
    )


def _targets(rows: dict[str, Row], real: bool) -> Iterator[Target]:
    proved = [row for row in rows.values() if row["global_status"] == "optimal" and row["global_verified"]]

    def agrees(row: Row, other: float) -> bool:
        return row in proved and abs(row["global_profit"] - other) <= 2e-6 * abs(other) + 1e-6

    if known := [row for row in rows.values() if row["reference"] is not None]:
        yield Target(
            "Known optima that global proves", sum(agrees(r, r["reference"]) for r in known), len(known)
        )
    both = [row for row in rows.values() if row["kkt_status"] == "optimal"]
    yield Target(
        "Optima of kkt that global proves too", sum(agrees(r, r["kkt_profit"]) for r in both), len(both)
    )
    for name, row in rows.items():
        for prefix, least in LEAST_RATIOS.items():
            if name.startswith(prefix):
                yield Target(f"{name}: time of kkt / global", row["ratio"], least)
    if small := [row["global_peak_mb"] for name, row in rows.items() if name.startswith(("pool_", "zonal_"))]:
        yield Target("Pools and zones: most memory of global (MB)", max(small), most=1024)
    if {"pool_1000", "pool_10000"} <= rows.keys():
        short, long = (
            rows[n]["global_seconds"] + rows[n]["global_read_seconds"] for n in ("pool_1000", "pool_10000")
        )
        yield Target("Time of pool_10000 / pool_1000, with reading", long / short, most=15)
    if real and (row := rows.get("grid_1354", {})):
        yield Target("grid_1354: verified profit", row["global_profit"] * row["global_verified"], 71_168.02)
        yield Target("grid_1354: memory (MB)", row["global_peak_mb"], most=2048)
