"""Runs a local solver on the strong-duality program, once or along the homotopy of section 6.1."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

from blbp_cli.case import Settings
from blbp_cli.formulations.strong_duality import StrongDualityModel
from blbp_cli.market.firm import FirmProblem
from blbp_cli.solvers.interface import Attempt, HomotopyStep, Progress, Status
from blbp_cli.solvers.logs import logs_to_standard_error


class NoAnswerError(Exception):
    """The solver ended without a point of its own. The arguments are the status and the cause."""


LocalSolve = Callable[[float], tuple[Status, str]]
"""Given the seconds left, it moves the model's variables to a solution, and says how that ended."""


@logs_to_standard_error()
def solve_locally(
    problem: FirmProblem, settings: Settings, progress: Progress, prepare: Callable[[Any], LocalSolve]
) -> Attempt:
    """The model is built once. Each step changes μ alone, and starts from where the last one ended."""
    began = perf_counter()
    model = StrongDualityModel(problem)
    model.start_at(settings.start, settings.seed)
    solve = prepare(model.pyomo)
    built = perf_counter()
    deadline = began + (settings.time_limit or math.inf)
    path: list[HomotopyStep] = []
    status: Status = "time_limit"
    message = ""
    for mu in settings.homotopy.gaps if settings.homotopy else [0.0]:
        if (left := deadline - perf_counter()) <= 0:
            status = "time_limit"
            break
        model.pyomo.mu = mu
        try:
            status, message = solve(left)
        except NoAnswerError as error:
            return Attempt(error.args[0], message=error.args[1], build_seconds=built - began)
        profit = float(model.pyomo.profit())
        path.append(HomotopyStep(mu, profit if math.isfinite(profit) else None, status))
        progress(path[-1].profit, None)
    bids, point = model.answer() if path else (None, None)
    return Attempt(
        status,
        bids,
        point,
        method="strong duality" + (", along a homotopy" if settings.homotopy else ""),
        message="" if status == "solved" else message,
        path=tuple(path) if settings.homotopy else (),
        build_seconds=built - began,
    )
