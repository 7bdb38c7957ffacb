"""Any solver with an AMPL executable, SNOPT among them, through Pyomo's .nl writer and .sol reader."""

from __future__ import annotations

import math
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyomo.environ  # noqa: F401  (It registers the writer and the reader.)
from pyomo.opt import ReaderFactory

from blbp_cli.case import Settings
from blbp_cli.errors import describe_exit
from blbp_cli.market.firm import FirmProblem
from blbp_cli.solvers.homotopy import LocalSolve, NoAnswerError, solve_locally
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
            [program, "-v"],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=10,
            stdin=subprocess.DEVNULL,
        )
        lines = ran.stdout.strip().splitlines()
    except (OSError, subprocess.TimeoutExpired):
        lines = []
    return lines[0] if lines else f"{program.name}, version unknown ({program.stat().st_size} bytes)"


def solve(problem: FirmProblem, settings: Settings, progress: Progress) -> Attempt:
    return solve_locally(problem, settings, progress, partial(_prepare, str(executable(settings.solver))))


def _prepare(program: str, model: Any) -> LocalSolve:
    name = Path(program).name

    def run(seconds: float) -> tuple[Status, str]:
        with TemporaryDirectory(prefix="blbp-") as folder:
            stub = Path(folder) / "problem.nl"
            _, symbols = model.write(str(stub), format="nl")
            said = _call(program, stub, seconds)
            try:
                results = ReaderFactory("sol")(str(stub.with_suffix(".sol")))
                ending = str(results.solver.termination_condition)
                values = results.solution(0).variable
                variables = model.solutions.symbol_map.pop(symbols).bySymbol
                for symbol, entry in values.items():
                    variables[symbol].set_value(entry["Value"], skip_validation=True)
            except (OSError, ValueError, LookupError, AssertionError):
                raise NoAnswerError("failed", f"{name} wrote no solution that can be read. {said}") from None
        if not values:
            raise NoAnswerError(
                _STATUSES.get(ending, "failed").replace("solved", "failed"), f"{name} gave no point. {said}"
            )
        return _STATUSES.get(ending, "failed"), f"{name} ended with the status {ending}."

    return run


def _call(program: str, stub: Path, seconds: float) -> str:
    """Run the program, and return the last line that it printed."""
    name, log = Path(program).name, stub.with_suffix(".log")
    try:
        with log.open("wb") as stream:
            code = subprocess.run(
                [program, stub, "-AMPL"],
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                timeout=seconds if math.isfinite(seconds) else None,
            ).returncode
    except subprocess.TimeoutExpired:
        raise NoAnswerError("time_limit", f"{name} was stopped at the time limit.") from None
    except OSError as error:
        raise NoAnswerError("failed", f"{name} cannot be run: {error.strerror}.") from None
    lines = log.read_text(errors="replace").strip().splitlines()
    said = "".join(filter(str.isprintable, lines[-1][:200])) if lines else ""
    if code < 0 or (code and not stub.with_suffix(".sol").exists()):
        raise NoAnswerError("failed", f"{name} {describe_exit(code)}. {said}".rstrip())
    return said
