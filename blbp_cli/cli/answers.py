"""`blbp clear` and `blbp solve`."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import blbp_cli
from blbp_cli.cli.messages import NO_ANSWER, progress_display, reporting_errors, say, warn
from blbp_cli.errors import InputError

if TYPE_CHECKING:
    from blbp_cli.reports.content import Picture, Report

CaseFile = Annotated[
    Path,
    typer.Argument(metavar="CASE", help="A YAML case, or a MATPOWER file, bid table or OMIE file alone."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the JSON and the whole tables here.")]
Period = Annotated[
    str | None, typer.Option(metavar="NAME", help="The period to take, of a file with several.")
]
Plot = Annotated[bool, typer.Option("--plot", help="With --out, also write figures as SVG, PNG and PDF.")]


def clear(
    case: CaseFile, as_json: Json = False, out: Out = None, plot: Plot = False, period: Period = None
) -> None:
    """Clear the market at the submitted bids."""
    from blbp_cli.market.shortfalls import shortfalls
    from blbp_cli.reports.clearing import clearing_report

    with reporting_errors():
        loaded = _load(case, period, out, plot)
        outcome = blbp_cli.clear(loaded)
        warn(shortfalls(loaded.market, outcome))

        def pictures() -> list[Picture]:
            from blbp_cli.reports.figures.answers import clearing_pictures

            return clearing_pictures(loaded.market, outcome)

        whole = {**outcome.to_dict(), "units": vars(loaded.market.units)}
        report = None if as_json and out is None else clearing_report(loaded.name, loaded.market, outcome)
        _deliver("clearing", whole, report, as_json, out, pictures if plot else None)


def solve(
    case: CaseFile,
    firm: Annotated[list[str] | None, typer.Option(metavar="A,B", help="The firm's entities.")] = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="global (the default), kkt, ipopt, sqp, snopt or ampl:NAME."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For local solvers: zero, ones, marginal (the default) or random."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of a random start.")] = None,
    homotopy: Annotated[
        bool | None,
        typer.Option("--homotopy/--no-homotopy", help="For local solvers: close the duality gap in steps."),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop the solver after S seconds.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="G", help="The relative gap that counts as proved (1e-6).")
    ] = None,
    price_tick: Annotated[
        float | None, typer.Option(metavar="T", help="The price tick of the safe bids.")
    ] = None,
    quantity_tick: Annotated[float | None, typer.Option(metavar="T", help="Their quantity tick.")] = None,
    alternatives: Annotated[
        bool,
        typer.Option("--alternatives", help="Search all optima for their ranges, however long it takes."),
    ] = False,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = False,
    period: Period = None,
) -> None:
    """Find the firm's best bids, and verify them. Options override the case file."""
    from blbp_cli.case import name_firm
    from blbp_cli.market.shortfalls import shortfalls
    from blbp_cli.reports.content import number
    from blbp_cli.reports.strategy import strategy_report

    with reporting_errors():
        loaded = _load(case, period, out, plot)
        try:
            entities = firm and [name for names in firm for name in name_firm(names, loaded.market)]
        except InputError as error:
            raise InputError(f"--firm: {error.cause}", error.mend, case) from None
        with progress_display("Solving") as update:

            def progress(profit: float | None, bound: float | None) -> None:
                known = (("profit", profit), ("bound", bound))
                update(lambda: ", ".join(f"{k} {number(v)}" for k, v in known if v is not None), None, None)

            solution = blbp_cli.solve(
                loaded,
                firm=entities if firm else None,
                solver=solver,
                start=start,
                seed=seed,
                homotopy=homotopy,
                time_limit=time_limit,
                gap=gap,
                price_tick=price_tick,
                quantity_tick=quantity_tick,
                alternatives=alternatives,
                ranges=None if as_json and out is None else True,
                progress=progress,
            )
        if solution.settings.is_exact and (start or homotopy):
            warn(["--start and --homotopy steer local solvers only. Add --solver ipopt or sqp."])
        for bids, outcome in (("truthful", solution.truthful), ("the firm's", solution.outcome)):
            if outcome is not None:
                warn(f"At {bids} bids: {text}" for text in shortfalls(loaded.market, outcome))

        def pictures() -> list[Picture]:
            from blbp_cli.reports.figures.answers import strategy_pictures

            return strategy_pictures(solution)

        report = None if as_json and out is None else strategy_report(loaded.name, solution)
        _deliver("solution", solution.to_dict(), report, as_json, out, pictures if plot else None)
    if not solution.verified:
        raise typer.Exit(NO_ANSWER)


def _load(case: Path, period: str | None, out: Path | None, plot: bool) -> blbp_cli.Case:
    if plot and out is None:
        raise InputError("--plot writes files, so it needs a folder.", "Add --out DIR.")
    loaded = blbp_cli.load_case(case, period=period)
    warn(loaded.warnings)
    return loaded


def _deliver(
    kind: str,
    whole: dict[str, Any],
    report: Report | None,
    as_json: bool,
    out: Path | None,
    pictures: Callable[[], list[Picture]] | None,
) -> None:
    """Print first, so that a folder that cannot be written loses no answer."""
    text = json.dumps(whole, indent=2, allow_nan=False)
    if as_json or report is None:
        print(text, flush=True)
    else:
        from blbp_cli.reports.clearing import SUMMARY_ROWS
        from blbp_cli.reports.terminal import show

        show(report.findings, report.tables, SUMMARY_ROWS, "in the files that --out DIR writes")
    if out is None or report is None:
        return
    from blbp_cli.reports.files import replace_group
    from blbp_cli.reports.tables import markdown_text, table_files

    files: dict[str, str | bytes] = {"finding.md": "\n\n".join(map(markdown_text, report.findings)) + "\n"}
    for table in report.tables:
        files |= table_files(table)
    if pictures:
        from blbp_cli.reports.figures.style import picture_files

        files |= picture_files(pictures())
    replace_group(
        out, kind, {f"{kind}.json": text + "\n", **{f"{kind}_{name}": files[name] for name in files}}
    )
    say(f"Wrote {kind}.json and {len(files)} more files to {out}.")
