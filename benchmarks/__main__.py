"""`python -m benchmarks`."""

from __future__ import annotations

import os
import platform
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks import exact, overheads
from benchmarks.measure import Target, targets_table
from blbp_cli.cli.messages import reporting_errors
from blbp_cli.reports.content import Table
from blbp_cli.reports.files import write_files
from blbp_cli.reports.tables import as_csv, as_markdown
from blbp_cli.reports.terminal import show


class Part(StrEnum):
    ALL = "all"
    SOLVERS = "solvers"
    OVERHEADS = "overheads"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = models[0].partition(":")[2].strip() if models else platform.processor()
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"Machine: {os.cpu_count()} cores of {processor or 'an unnamed processor'}, {system}."


def main(
    cases: Annotated[
        Path | None, typer.Option(help="A folder of cases. Without it, seeded ones are made.")
    ] = None,
    out: Path = Path("results"),
    part: Part = Part.ALL,
    time_limit: float = 120.0,
) -> None:
    """Measure, and set each figure beside its target. A missed target is a row, not a failure."""

    def publish(name: str, title: str, tables: list[Table], targets: list[Target]) -> None:
        tables.append(targets_table(name, title, targets, _machine()))
        show([], tables, 100, "in the CSV file")
        write_files(
            out,
            {
                f"{t.name}.{suffix}": write(t)
                for t in tables
                for suffix, write in (("csv", as_csv), ("md", as_markdown))
            },
        )

    with reporting_errors(), TemporaryDirectory() as scratch:
        if part is not Part.OVERHEADS:
            table, targets = exact.compare(cases, Path(scratch), time_limit)
            publish("benchmark_targets", "Targets for the exact solvers", [table], targets)
        if part is not Part.SOLVERS:
            publish(
                "benchmark_overheads",
                "Start-up, readers and sweeps",
                [],
                list(overheads.measure(Path(scratch))),
            )


if __name__ == "__main__":
    typer.run(main)
