"""Each scenario's own optimum: what the firm earns if it knows which comes. No curve earns more there."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from blbp_cli.case import Settings
from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.program import Point
from blbp_cli.market.verification import verify
from blbp_cli.solvers.exact import adapter


class OwnOptimum(NamedTuple):
    point: Point
    profit: float | None
    """None unless it is proved."""
    bound: float


def own_optimum(problem: FirmProblem, gap: float, seconds: float) -> OwnOptimum:
    settings = Settings(gap=gap, time_limit=seconds if seconds < math.inf else None)
    attempt = adapter.solve(problem, settings, lambda profit, bound: None)
    if attempt.interrupted:
        raise KeyboardInterrupt
    assert attempt.point is not None and attempt.bids is not None
    is_proved = attempt.status == "optimal" and not verify(problem.lp, problem.firm, attempt.bids, attempt.point)
    bound = math.inf if attempt.bound is None else attempt.bound
    return OwnOptimum(attempt.point, problem.profit(attempt.point) if is_proved else None, bound)


def with_cap(problem: FirmProblem, cap: float) -> FirmProblem:
    """A curve's cap can be above that of a single block, which binds under `must_offer`."""
    market = problem.lp.market
    if cap <= market.price_cap or not market.rules.must_offer:
        return problem
    return replace(problem, lp=replace(problem.lp, market=replace(market, rules=replace(market.rules, price_cap=cap))))
