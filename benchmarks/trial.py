"""What is measured in a process of its own: `trial MODULE.FUNCTION OPTIONS`. Takes and prints JSON."""

from __future__ import annotations

import json
import math
import random
import sys
from dataclasses import replace
from importlib import import_module
from statistics import median
from time import monotonic
from typing import Any

import blbp_cli
from benchmarks import seeded
from blbp_cli.case import Case
from blbp_cli.market.window import firm_in, stack
from blbp_cli.solvers import registry

REPEATS, ENOUGH_SECONDS = 7, 2.0


def load(path: str, seed: int = 0, scenarios: int = 0) -> Case:
    """A seed above 0 draws another firm of as many generators. `scenarios` draws so many levels of demand."""
    case = blbp_cli.load_case(seeded.scenarios(path, scenarios) if scenarios else path)
    if not seed:
        return case
    plants = [p.name for p in case.market.suppliers if p.name[0] == "G" and p.blocks[-1].quantity > 0]
    draw = random.Random(seed)
    drawn = (draw.sample(plants, len(case.firm)) for _ in range(100))
    return replace(case, firm=tuple(next(other for other in drawn if set(other) != set(case.firm))))


def gap(profit: float | None, bound: float | None) -> float | None:
    """In percent of the bound. Beside a profit of 0, rounding noise is no gap."""
    if profit is None or bound is None or not math.isfinite(bound):
        return None
    return 0.0 if bound <= profit + 1e-6 else 100 * (bound - profit) / (abs(bound) or abs(profit))


def figures(solution: Any) -> dict[str, Any]:
    """`profit` is the objective where there are scenarios, and None unless it is verified."""
    if solution.interrupted:
        raise KeyboardInterrupt
    profit = getattr(solution, "objective", solution.profit) if solution.verified else None
    return {
        **{key: getattr(solution, key) for key in ("status", "bound", "seconds")},
        **{f"{phase}_seconds": seconds for phase, seconds in getattr(solution, "timings", {}).items()},
        "profit": profit,
        "gap": gap(profit, solution.bound),
        "version": registry.version(solution.settings.solver),
    }


def timed(solver: str, limit: float, **source: Any) -> dict[str, Any]:
    """The median of several runs, without safe bids."""
    runs: list[dict[str, Any]] = []
    while len(runs) < REPEATS and sum(run["seconds"] for run in runs) < ENOUGH_SECONDS:
        began = monotonic()
        case = load(**source)
        read = monotonic() - began
        if solver == "kkt" and case.periods:  # Only one market's answer tells building from solving.
            (window,) = map(stack, case.periods.windows())
            case = Case(window, firm_in(window, case.firm))
        solution = blbp_cli.solve(case, solver=solver, time_limit=limit, safe=False)
        runs.append(figures(solution) | {"read_seconds": read})
        if solution.status != "optimal":
            return runs[-1]
    return runs[-1] | {key: median(run[key] for run in runs) for key in runs[-1] if key.endswith("seconds")}


def limited(limit: float, first_gain: bool = False, **source: Any) -> dict[str, Any]:
    """One run as `blbp solve` makes it, with safe bids. `closing` has the time of each fall in the gap."""
    began = monotonic()
    case = load(**source)
    read = monotonic()
    gains: list[tuple[float, float]] = []
    closing: list[tuple[float, float]] = []

    def note(profit: float | None, bound: float | None) -> None:
        if profit is not None and (not gains or profit > gains[-1][1]):
            gains.append((monotonic() - read, profit))
        if (now := gap(profit, bound)) is not None and (not closing or now < 0.995 * closing[-1][1]):
            closing.append((monotonic() - read, now))

    solution = blbp_cli.solve(case, time_limit=limit, progress=note, began=began)
    answer = figures(solution) | {"wall_seconds": monotonic() - began, "read_seconds": read - began}
    answer["closing"] = closing
    if first_gain and solution.verified:
        assert solution.truthful_profit is not None
        least = solution.truthful_profit + 1e-6 * (1 + abs(solution.truthful_profit))
        gains.append((solution.seconds, answer["profit"]))
        found = next((seconds for seconds, profit in gains if profit > least), None)
        if found is not None and (checking := _verifying_first(case, limit, least)) is not None:
            answer["first_gain_seconds"] = found + checking
    return answer


def _verifying_first(case: Case, limit: float, least: float) -> float | None:
    """Stops a search, as Ctrl-C does, when it claims more than `least`. None unless that is verified."""

    def stop(profit: float | None, bound: float | None) -> None:
        if profit is not None and profit > least:
            raise KeyboardInterrupt

    early: Any = blbp_cli.solve(case, time_limit=limit, safe=False, progress=stop)
    return early.timings["verify"] if early.verified and early.profit > least else None


if __name__ == "__main__":
    module, _, function = sys.argv[1].partition(".")
    try:
        print(json.dumps(getattr(import_module(f"benchmarks.{module}"), function)(**json.loads(sys.argv[2]))))
    except KeyboardInterrupt:
        sys.exit(130)
