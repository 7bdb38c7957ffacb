"""Solves one window of periods, and gives its answer period by period."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from blbp_cli.case import Case, Settings
from blbp_cli.errors import ClearingError
from blbp_cli.market import settlement
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.model import Market
from blbp_cli.market.settlement import Outcome, settle
from blbp_cli.market.verification import verify
from blbp_cli.market.window import bids_by_period, firm_in, firms_by_period, outcomes_by_period
from blbp_cli.solvers.dispatch import solve_case
from blbp_cli.solvers.interface import Progress
from blbp_cli.solvers.safe import find_safe_bids
from blbp_cli.solvers.solution import SafeBids, Solution


class WindowSolution(NamedTuple):
    whole: Solution
    """With the window's bound and totals, under the stacked market's names."""
    periods: list[Solution]
    """A window's bound does not split, so only a period that stands alone has one."""


def clear_window(window: Market) -> list[Outcome]:
    """`window` comes from `stack`."""
    return outcomes_by_period(window, settlement.clear(window))


def solve_window(
    window: Market,
    firm: tuple[str, ...],
    settings: Settings,
    *,
    safe: bool = True,
    progress: Progress | None = None,
) -> WindowSolution:
    """`window` comes from `stack`, and `firm` has the case's own names. Out of time, it bids the truth."""
    own = firm_in(window, firm)
    if not own:
        return bid_the_truth(window, firm, settings, safe=safe)
    whole = solve_case(Case(window, own, settings), safe=safe, ranges=False, progress=progress)
    if whole.status == "time_limit" and (whole.impact is None or whole.impact.gain < 0):
        whole = _truth(whole, safe)
    return _by_period(whole)


def bid_the_truth(window: Market, firm: tuple[str, ...], settings: Settings, *, safe: bool) -> WindowSolution:
    """The answer where there is no time to solve, or nothing to choose."""
    unsolved = Solution(window, firm_in(window, firm), settings, "time_limit")
    if not unsolved.firm:
        unsolved = replace(unsolved, status="optimal", bound=0.0)
    try:
        return _by_period(_truth(unsolved, safe))
    except ClearingError as error:
        message = f"The market does not clear when the firm bids the truth. {error}"
        return _by_period(replace(unsolved, status="infeasible", bound=None, message=message))


def _truth(solution: Solution, safe: bool) -> Solution:
    """The solver's status and bound, with the truthful bids."""
    problem = FirmProblem.of(solution.market, solution.firm)
    bids, point = problem.truthful_bids, problem.truthful
    faults = verify(problem.lp, problem.firm, bids, point)
    outcome = settle(problem.lp, point)
    solution = replace(
        solution, verified=not faults, faults=tuple(faults), bids=bids, outcome=outcome, truthful=outcome
    )
    if faults or not safe:
        return replace(solution, safe=None)
    return replace(solution, safe=find_safe_bids(problem, point, solution.settings, perf_counter()))


def _by_period(whole: Solution) -> WindowSolution:
    window = whole.market
    if not window.stacked:
        return WindowSolution(whole, [whole])
    nothing = [None] * len(window.stacked)
    firms = firms_by_period(window, whole.firm)
    parts = zip(
        window.stacked.values(),
        firms,
        nothing if whole.bids is None else bids_by_period(window, whole.bids),
        outcomes_by_period(window, whole.outcome) if whole.outcome else nothing,
        outcomes_by_period(window, whole.truthful) if whole.truthful else nothing,
        _safe_by_period(whole, whole.safe, firms) if whole.safe else nothing,
        strict=True,
    )
    shared = replace(whole, bound=None, seconds=whole.seconds / len(firms), timings={})
    keys = ("market", "firm", "bids", "outcome", "truthful", "safe")
    return WindowSolution(whole, [replace(shared, **dict(zip(keys, part, strict=True))) for part in parts])


def _safe_by_period(whole: Solution, safe: SafeBids, firms: list[tuple[str, ...]]) -> list[SafeBids]:
    """Each period's profit is its share in the window's worst clearing."""
    problem = FirmProblem.of(whole.market, whole.firm)
    worst = problem.extreme_clearing(lp := problem.lp.with_bids(safe.bids), -1)
    assert worst is not None
    outcomes = outcomes_by_period(whole.market, settle(lp, worst))
    return [
        replace(safe, bids=bids, profit=outcome.profit_of(firm))
        for bids, outcome, firm in zip(bids_by_period(whole.market, safe.bids), outcomes, firms, strict=True)
    ]
