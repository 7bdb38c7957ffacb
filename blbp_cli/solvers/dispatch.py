"""Runs the chosen solver, then trusts nothing that it says until the market is cleared again."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

from blbp_cli.case import Case
from blbp_cli.errors import ClearingError, InputError, suggest
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.settlement import settle
from blbp_cli.market.verification import verify
from blbp_cli.solvers import registry
from blbp_cli.solvers.interface import Progress
from blbp_cli.solvers.solution import Solution


def check_firm(case: Case) -> None:
    """Raise InputError unless the case's firm is a set of its entities."""
    if not case.firm:
        example = ",".join(list(case.market.entities)[:2])
        raise InputError(
            "No firm is named.", f"Add `firm:` to the case, or pass --firm {example}.", case.path
        )
    for at, name in enumerate(case.firm):
        if name not in case.market.entities:
            raise InputError(
                f"The firm names an unknown entity '{name}'.", suggest(name, case.market.entities), case.path
            )
        if name in case.firm[:at]:
            raise InputError(f"The firm names '{name}' twice.", "Remove one.", case.path)


def solve_case(
    case: Case, *, safe: bool = True, alternatives: bool = False, progress: Progress | None = None
) -> Solution:
    """Find the firm's best bids with the case's solver, and verify them."""
    check_firm(case)
    settings = replace(case.settings, solver=registry.canonical(case.settings.solver))
    adapter = registry.adapter(settings.solver)
    began = perf_counter()
    problem = FirmProblem.of(case.market, case.firm)
    try:
        truthful = settle(problem.lp, problem.truthful)
    except ClearingError as error:
        return Solution(case.market, case.firm, settings, "infeasible", message=str(error))
    built = perf_counter()
    attempt = adapter.solve(problem, settings, progress or (lambda profit, bound: None))
    solved = perf_counter()
    outcome, faults = None, []
    if attempt.bids is not None and attempt.point is not None:
        faults = verify(problem.lp, case.firm, attempt.bids, attempt.point)
        outcome = settle(problem.lp.with_bids(attempt.bids), attempt.point)
    ended = perf_counter()
    return Solution(
        case.market,
        case.firm,
        settings,
        attempt.status,
        verified=outcome is not None and not faults,
        faults=tuple(faults),
        bids=attempt.bids,
        outcome=outcome,
        truthful=truthful,
        bound=attempt.bound,
        method=attempt.method,
        message=attempt.message,
        path=attempt.path,
        interrupted=attempt.interrupted,
        seconds=ended - began,
        timings={
            "build": built - began + attempt.build_seconds,
            "solve": solved - built - attempt.build_seconds,
            "verify": ended - solved,
        },
    )
