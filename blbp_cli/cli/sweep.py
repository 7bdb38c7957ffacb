"""`blbp sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import blbp_cli
from blbp_cli.cli.messages import NO_ANSWER, progress_display, reporting_errors, say, show_notices, warn

SHOWN_ROWS = 40
_ONLY_IN_FILES = ("comparison", "gaps")


def sweep(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="An experiment file, or a case file.")
    ] = None,
    all_problems: Annotated[
        bool, typer.Option("--all-problems", help="Run the paper's experiments.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Run all afresh, and fail unless the paper is reproduced.")
    ] = False,
    firms: Annotated[
        str | None,
        typer.Option(
            metavar="RULE",
            help="owners, each (entity alone), suppliers (each alone), or all (sets of entities).",
        ),
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="NAME", help="One period of each case, or FIRST..LAST.")
    ] = None,
    solver: Annotated[list[str] | None, typer.Option(metavar="A,B", help="The solvers to run.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds for each run (3600).")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results (under results/).")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", help="Local processes (one a usable core).")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    memory_limit: Annotated[
        float | None,
        typer.Option(metavar="MB", help="Memory for each run (its share of 80% of what is usable)."),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Run again what is already stored.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another experiment's results.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Validate everything and count the runs.")
    ] = False,
) -> None:
    """Run an experiment, and write its tables, figures and report. The same command resumes it."""
    from blbp_cli.reports.content import counted
    from blbp_cli.reports.terminal import show

    notices = show_notices()
    with reporting_errors("Interrupted. The finished runs are stored, and the same command resumes."):
        if check and dry_run:
            raise blbp_cli.InputError("A dry run checks no results.", "Drop --check or --dry-run.")
        with progress_display("Sweeping") as update:
            result = blbp_cli.sweep(
                file,
                all_problems=all_problems,
                out=out,
                firms=firms,
                period=period,
                solvers=solver or None,
                time_limit=time_limit,
                jobs=jobs,
                scheduler=scheduler,
                memory_limit=memory_limit,
                fresh=fresh,
                overwrite=overwrite,
                check=check,
                dry_run=dry_run,
                progress=lambda done, total: update(
                    lambda: f"{done:,} of {total:,} {notices.counts}", done, total
                ),
            )
    warn(result.warnings)
    if dry_run:
        print(f"Valid: {counted(result.planned, 'run')}, for {result.folder}. Nothing was run.")
        return
    tables = [table for table in result.tables if table.name not in _ONLY_IN_FILES]
    show(
        result.findings,
        tables[:-1] if len(tables) > 1 and tables[-1].name == "runs" else tables,
        SHOWN_ROWS,
        "in the CSV file",
    )
    say(f"Ran {result.planned - result.reused:,} and reused {counted(result.reused, 'stored run')}.")
    say(f"Wrote the tables to {result.folder}. Open {result.folder / 'report.html'} for the report.")
    if check:
        print(
            "Check failed: the paper is not reproduced."
            if result.failures
            else "Check passed: the paper is reproduced."
        )
        raise typer.Exit(NO_ANSWER if result.failures else 0)
