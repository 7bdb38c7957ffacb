"""The baseline: the KKT conditions in SCIP, with its default settings but two."""

from __future__ import annotations

import math
from dataclasses import replace
from importlib.metadata import version as package_version
from time import perf_counter
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Model

from blbp_cli.case import Settings
from blbp_cli.market.firm import FirmProblem
from blbp_cli.solvers.interface import UNBOUNDED_PROFIT, Attempt, Progress, Status
from blbp_cli.solvers.kkt.model import KktModel
from blbp_cli.solvers.logs import logs_to_standard_error
from blbp_cli.solvers.recovery import bids_for

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "userinterrupt": "time_limit",
}
_MESSAGES = {"unbounded": UNBOUNDED_PROFIT}


def version(solver: str) -> str:
    scip = Model()
    number = f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    return f"SCIP {number} (pyscipopt {package_version('pyscipopt')})"


@logs_to_standard_error()
def solve(problem: FirmProblem, settings: Settings, progress: Progress) -> Attempt:
    began = perf_counter()
    # On an unbounded relaxation SCIP has been seen to prove optima that are not. A ceiling on the
    # objective prevents that, and cuts off nothing: an optimum below it is the optimum without it.
    ceiling = math.inf if problem.is_dispensable else 10 * _turnover(problem)
    model = KktModel(problem, ceiling)
    scip, built = model.scip, perf_counter()
    scip.hideOutput()
    # SCIP's SOS1 presolve, and its use of symmetry, cut off the optimum of some degenerate markets.
    scip.setParam("misc/usesymmetry", 0)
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
    try:
        scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no class of its own for SCIP's errors.
        return Attempt("failed", message=f"{error} Use the solver global.", build_seconds=built - began)
    word = scip.getStatus()
    status = _STATUSES.get(word, "failed")
    point = model.point(scip.getBestSol()) if scip.getNSols() else None
    attempt = Attempt(
        status,
        bids=None if point is None else bids_for(problem, point),
        point=point,
        bound=None if status == "failed" else money(scip.getDualbound()),
        method="KKT conditions with SOS1 sets",
        message=_MESSAGES.get(word, f"SCIP ended with the status {word}." if status == "failed" else ""),
        build_seconds=built - began,
        interrupted=word == "userinterrupt",
    )
    scip.freeProb()
    if doubt := status != "failed" and _doubt(problem, attempt, ceiling):
        message = f"{doubt}, so kkt proves nothing here. Use the solver global."
        return replace(
            attempt, status="solved" if status == "optimal" else status, bound=None, message=message
        )
    return attempt


def _turnover(problem: FirmProblem) -> float:
    """All quantities at the largest price."""
    lp = problem.lp
    quantity = lp.upper[lp.blocks].sum() + np.abs(problem.sold_forward).sum()
    price = max(np.abs(lp.gain).max(), np.abs(lp.true_gain).max(), np.abs(problem.least_gain).max())
    return float(
        lp.market.hours * (quantity * price + np.abs(problem.forward_revenue).sum()) + problem.typical_money
    )


def _doubt(problem: FirmProblem, attempt: Attempt, ceiling: float) -> str | None:
    """A reason not to take SCIP's bound for a proof."""
    if attempt.bound is not None and attempt.bound > 0.99 * ceiling:
        return "The profit may have no upper limit"
    honest = problem.profit(problem.truthful)
    if attempt.bound is not None and attempt.bound < honest - 1e-6 * (abs(honest) + problem.typical_money):
        return "SCIP's bound is below the truthful profit"
    return None
