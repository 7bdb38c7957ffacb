"""Any solver with an AMPL executable, SNOPT among them, through Pyomo's `asl` interface."""

from __future__ import annotations

import logging
import math
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept

from blbp_cli.case import Settings
from blbp_cli.market.firm import FirmProblem
from blbp_cli.solvers.homotopy import LocalSolve, solve_locally
from blbp_cli.solvers.interface import Attempt, Progress, Status
from blbp_cli.solvers.registry import executable

_STATUSES: dict[str, Status] = {
    "optimal": "solved",
    "locallyOptimal": "solved",
    "infeasible": "infeasible",
    "maxTimeLimit": "time_limit",
}


def version(solver: str) -> str:
    """The first line that the program prints for -v, which every AMPL solver answers."""
    program = Path(executable(solver) or solver)
    try:
        ran = subprocess.run(
            [program, "-v"], capture_output=True, text=True, errors="replace", timeout=10, stdin=subprocess.DEVNULL
        )
        lines = ran.stdout.strip().splitlines()
    except (OSError, subprocess.TimeoutExpired):
        lines = []
    return lines[0] if lines else f"{program.name}, version unknown ({program.stat().st_size} bytes)"


def solve(problem: FirmProblem, settings: Settings, progress: Progress) -> Attempt:
    return solve_locally(problem, settings, progress, partial(_prepare, str(executable(settings.solver))))


def _prepare(program: str, model: Any) -> LocalSolve:
    solver = pyo.SolverFactory("asl", executable=program, validate=False)
    solver.options["solver"] = program
    name = Path(program).name

    def run(seconds: float) -> tuple[Status, str]:
        limit = seconds if math.isfinite(seconds) else None
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                results = solver.solve(model, load_solutions=False, timelimit=limit)
                ending = str(results.solver.termination_condition)
                results.solver.status = pyo.SolverStatus.ok  # Keep the last point, however it ended.
                model.solutions.load_from(results)
        except subprocess.TimeoutExpired:
            return "time_limit", f"{name} was stopped at the time limit."
        except (ApplicationError, OSError, ValueError, IndexError) as error:
            return "failed", f"{name} gave no solution that could be read: {error}"
        return _STATUSES.get(ending, "failed"), f"{name} ended with the status {ending}."

    return run
