"""Runs the chosen solver, then trusts nothing that it says until the market is cleared again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic, perf_counter

from blbp_cli.case import Case, Settings, name_firm
from blbp_cli.errors import ClearingError, InputError
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.program import Point
from blbp_cli.market.settlement import settle
from blbp_cli.market.verification import verify
from blbp_cli.solvers import registry
from blbp_cli.solvers.interface import Attempt, Progress
from blbp_cli.solvers.nearest import nearest_bids
from blbp_cli.solvers.safe import find_safe_bids
from blbp_cli.solvers.solution import Solution

SMALL_MARKET = 100
"""Columns of the clearing LP."""
RANGE_SECONDS = 3.0
SAFE_SECONDS = 3.0
SAFE_SHARE = 0.05
"""Of a time limit, this much is kept back for the safe bids."""


def solve_case(
    case: Case,
    *,
    safe: bool = True,
    alternatives: bool = False,
    ranges: bool | None = None,
    progress: Progress | None = None,
    since: float | None = None,
) -> Solution:
    """Find the firm's best bids with the case's solver, and verify them.

    `ranges` gives the search over all optima a few seconds. By default small markets have it, with `safe`.
    The time limit covers all of it, and runs from this call or from the `monotonic` time `since`.
    """
    firm, settings = checked(case, alternatives)
    adapter = registry.adapter(settings.solver)
    began = perf_counter()
    deadline = began + (settings.time_limit or math.inf) - (0 if since is None else monotonic() - since)
    problem = FirmProblem.of(case.market, firm)
    try:
        truthful = settle(problem.lp, problem.truthful)
    except ClearingError as error:
        message = f"The market does not clear when the firm bids the truth. {error}"
        return Solution(case.market, firm, settings, "infeasible", message=message)
    built = perf_counter()
    # Verification takes about as long as the truthful clearing did.
    limited = _limited(settings, deadline - built - (built - began), SAFE_SHARE * safe)
    attempt = adapter.solve(problem, limited, progress or (lambda profit, bound: None))
    solved = perf_counter()
    attempt, faults = _verified(problem, settings, attempt)
    outcome = None
    if attempt.bids is not None and attempt.point is not None and attempt.point.is_finite:
        outcome = settle(problem.lp.with_bids(attempt.bids), attempt.point)
    ended = perf_counter()
    solution = Solution(
        case.market,
        firm,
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
        exit_code=attempt.exit_code,
        path=attempt.path,
        interrupted=attempt.interrupted,
        seconds=ended - began,
        timings={
            "build": built - began + attempt.build_seconds,
            "solve": solved - built - attempt.build_seconds,
            "verify": ended - solved,
        },
    )
    if not solution.verified or attempt.point is None:
        return solution
    if ranges is None:
        ranges = safe and len(problem.lp.gain) <= SMALL_MARKET
    ranges = ranges and not case.market.storage
    allowed = math.inf if alternatives else ranges * max(RANGE_SECONDS, solution.seconds)
    solution = _completed(problem, attempt.point, _with_tidy_bound(solution), safe, allowed, deadline)
    return _with_alternatives(solution) if alternatives else solution


def checked(case: Case, alternatives: bool) -> tuple[tuple[str, ...], Settings]:
    """The firm's entities and the settings. Raises InputError where there is nothing that can be solved."""
    firm = name_firm(case.firm, case.market)
    if not firm:
        example = ",".join(list(case.market.entities)[:2])
        raise InputError(
            "No firm is named.", f"Add `firm:` to the case, or pass --firm {example}.", case.path
        )
    settings = replace(case.settings, solver=registry.canonical(case.settings.solver))
    if alternatives and not settings.is_exact:
        raise InputError("The range over all optima needs a proved optimum.", "Use the solver global or kkt.")
    if case.market.storage and not settings.is_exact:
        cause = f"The local solver {settings.solver} does not handle storage."
        raise InputError(cause, "Use the solver global or kkt.", case.path)
    if alternatives and case.market.storage:
        raise InputError("The range over all optima does not cover storage.", "Remove --alternatives.")
    return firm, settings


def _limited(settings: Settings, seconds: float, kept_back: float = 0.0) -> Settings:
    return replace(settings, time_limit=max(seconds * (1 - kept_back), 1e-9) if seconds < math.inf else None)


def _verified(problem: FirmProblem, settings: Settings, attempt: Attempt) -> tuple[Attempt, list[str]]:
    """A local solver keeps its own status. An exact one that fails the check has proved nothing."""
    if attempt.bids is None or attempt.point is None:
        return attempt, []
    faults = verify(problem.lp, problem.firm, attempt.bids, attempt.point)
    if not faults or not settings.is_exact:
        return attempt, faults
    attempt = replace(
        attempt, status="failed", bound=None, message=f"The solver's answer was rejected. {faults[0]}"
    )
    if settings.solver == "global":
        attempt = replace(attempt, bids=problem.truthful_bids, point=problem.truthful)
        faults = verify(problem.lp, problem.firm, problem.truthful_bids, problem.truthful)
    return attempt, faults


def _with_tidy_bound(solution: Solution) -> Solution:
    """A bound within rounding noise of the profit is the profit."""
    profit, bound = solution.profit, solution.bound
    if profit is None or bound is None:
        return solution
    return replace(solution, bound=profit if bound <= profit + 1e-11 * abs(profit) else bound)


def _completed(
    problem: FirmProblem, point: Point, solution: Solution, safe: bool, range_seconds: float, deadline: float
) -> Solution:
    """Add the ranges, the bids nearest the truth, and safe ones. Whatever stops that, the answer is kept."""

    @contextmanager
    def timed(phase: str) -> Iterator[None]:
        began = perf_counter()
        yield
        solution.timings[phase] = perf_counter() - began

    try:
        if solution.status == "optimal" and (seconds := min(range_seconds, deadline - perf_counter())) > 0:
            from blbp_cli.solvers.exact.optima import find_ranges

            with timed("alternatives"):
                ranges, kindest = find_ranges(problem, point, _limited(solution.settings, seconds))
                solution = replace(solution, ranges=ranges)
        else:
            kindest = point
        if safe and solution.settings.is_exact and solution.bids != problem.truthful_bids:
            with timed("nearest"):
                solution, point = _nearest(problem, point, kindest, solution, (perf_counter() + deadline) / 2)
        if safe:
            with timed("safe"):
                latest = deadline + solution.seconds / 30  # The solver may have overrun its share.
                until = min(perf_counter() + max(SAFE_SECONDS, solution.seconds / 4), latest)
                solution = replace(solution, safe=find_safe_bids(problem, point, solution.settings, until))
    except KeyboardInterrupt:
        return replace(solution, interrupted=True)
    return solution


def _nearest(
    problem: FirmProblem, point: Point, kindest: Point, solution: Solution, deadline: float
) -> tuple[Solution, Point]:
    """Other bids replace the solver's only if they are verified too, at the same profit."""
    bids, nearest = nearest_bids(problem, kindest, deadline)
    if nearest is point and bids == solution.bids:
        return solution, point
    noise = 1e-10 * (abs(problem.profit(point)) + problem.typical_money)
    if abs(problem.profit(nearest) - problem.profit(point)) > noise or verify(
        problem.lp, problem.firm, bids, nearest
    ):
        return solution, point
    outcome = settle(problem.lp.with_bids(bids), nearest)
    return _with_tidy_bound(replace(solution, bids=bids, outcome=outcome)), nearest


def _with_alternatives(solution: Solution) -> Solution:
    if solution.status != "optimal":
        return _remarked(solution, "Price ranges need a proved optimum.")
    if solution.ranges is None or not solution.ranges.complete:
        return _remarked(solution, "The price ranges were not found within the time limit and the gap.")
    return replace(solution, alternatives=solution.ranges.prices)


def _remarked(solution: Solution, remark: str) -> Solution:
    return replace(solution, message=f"{solution.message} {remark}".strip())
