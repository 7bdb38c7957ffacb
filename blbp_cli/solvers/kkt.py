"""The baseline: the KKT conditions in SCIP, with its default settings but one."""

from __future__ import annotations

from dataclasses import replace
from importlib.metadata import version as package_version
from time import perf_counter
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, Model

from blbp_cli.case import Settings
from blbp_cli.formulations.kkt import KktModel
from blbp_cli.market.firm import FirmProblem
from blbp_cli.solvers.interface import UNBOUNDED_PROFIT, Attempt, Progress, Status
from blbp_cli.solvers.logs import logs_to_standard_error
from blbp_cli.solvers.recovery import bids_for

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "userinterrupt": "time_limit",
    "infeasible": "infeasible",
}
_MESSAGES = {"unbounded": UNBOUNDED_PROFIT}


def version(solver: str) -> str:
    scip = Model()
    number = f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    return f"SCIP {number} (pyscipopt {package_version('pyscipopt')})"


@logs_to_standard_error()
def solve(problem: FirmProblem, settings: Settings, progress: Progress) -> Attempt:
    began = perf_counter()
    model = KktModel(problem)
    scip, built = model.scip, perf_counter()
    scip.hideOutput()
    # SCIP's SOS1 presolve cuts off the optimum of some degenerate markets.
    scip.setParam("constraints/SOS1/maxprerounds", 0)
    scip.setParam("limits/gap", settings.gap)
    scip.setParam("lp/threads", 1)
    if settings.time_limit is not None:
        scip.setParam("limits/time", max(settings.time_limit - (built - began), 0))

    def money(value: float) -> float | None:
        return None if scip.isInfinity(abs(value)) else value * model.money_unit

    def report(_model: Any, _event: Any) -> None:
        progress(money(scip.getPrimalbound()), money(scip.getDualbound()))

    scip.attachEventHandlerCallback(report, [SCIP_EVENTTYPE.GAPUPDATED])
    scip.optimizeNogil()
    word = scip.getStatus()
    status = _STATUSES.get(word, "failed")
    point = model.point(scip.getBestSol()) if scip.getNSols() else None
    attempt = Attempt(
        status,
        bids=None if point is None else bids_for(problem, point),
        point=point,
        bound=money(scip.getDualbound()),
        method="KKT conditions with SOS1 sets",
        message=_MESSAGES.get(word, f"SCIP ended with the status {word}." if status == "failed" else ""),
        build_seconds=built - began,
        interrupted=word == "userinterrupt",
    )
    scip.freeProb()
    if not problem.is_dispensable:
        # The relaxation is then unbounded, and SCIP has been seen to prove optima that are not.
        status = {"optimal": "solved", "infeasible": "failed"}.get(status, status)  # type: ignore[assignment]
        message = (
            "The market cannot clear without the firm, so kkt proves nothing here. Use the solver global."
        )
        return replace(attempt, status=status, bound=None, message=message)
    return attempt
