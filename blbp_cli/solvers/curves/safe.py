"""Curves on the ticks that need no favour in ties."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from time import perf_counter

import numpy as np

from blbp_cli.case import Settings
from blbp_cli.errors import ClearingError
from blbp_cli.market.curves import CurveMarket
from blbp_cli.market.faces import OptimalDispatches
from blbp_cli.market.model import Curves
from blbp_cli.market.program import Point
from blbp_cli.market.settlement import tidy
from blbp_cli.numerics.arrays import Floats
from blbp_cli.solvers.concessions import CLOSE, CLOSE_ENOUGH
from blbp_cli.solvers.curves.problem import CurveProblem, Trial
from blbp_cli.solvers.curves.solution import SafeCurves
from blbp_cli.solvers.safe import ticks_for

Shifts = dict[str, Floats]
"""For each curve, the ticks by which each step's price and total move, and a third row: above 0 where a
step gives up its dearest blocks, so that its price can fall below theirs."""
SHIFTS = [(-1, -1, 0), (-1, -1, 1), (-1, 0, 1), *product((0, -1, 1), (-1, 0, 1), [0])]


def find_safe_curves(
    problem: CurveProblem, trial: Trial, settings: Settings, deadline: float
) -> SafeCurves | None:
    """The best worst case found by `deadline`, among the truth and these curves moved by a few ticks."""
    ticks, scenarios = ticks_for(problem.each[0].lp, settings), problem.scenarios
    target = trial.objective - 1e-8 * problem.each[0].typical_money
    best: tuple[float, Curves, list[float]] = (-math.inf, {}, [])
    seen: list[Curves] = []

    def within(share: float) -> bool:
        return best[0] >= target - (1 - share) * abs(target)

    def improves(curves: Curves) -> bool:
        nonlocal best
        if curves in seen or (len(seen) > 1 and perf_counter() > deadline):
            return False
        seen.append(curves)
        profits = [_least_profit(problem, CurveMarket(each.lp, each.firm, curves)) for each in problem.each]
        if is_better := -math.inf not in profits and scenarios.objective(profits) > best[0]:
            best = scenarios.objective(profits), curves, profits
        return is_better

    chosen = {node: np.zeros((3, len(curve))) for node, curve in trial.curves.items()}
    for at, shift in enumerate(SHIFTS):
        shifts = {node: np.array(shift)[:, None] + 0 * zero for node, zero in chosen.items()}
        if not within(CLOSE_ENOUGH) and improves(_moved(problem, trial.curves, shifts, ticks)):
            chosen = shifts
        if not at and (not within(CLOSE) or trial.curves == problem.truth):
            improves(problem.truth)
    before = -math.inf
    while not within(CLOSE) and best[0] > before + (1 - CLOSE) * (target - best[0]):
        before = best[0]
        for shifts in _nudged(chosen):
            if not within(CLOSE) and improves(_moved(problem, trial.curves, shifts, ticks)):
                chosen.update(shifts)
    objective, curves, profits = best
    if not profits:
        return None
    money = problem.each[0].typical_money
    return SafeCurves(
        curves,
        tuple(profits),
        tidy(scenarios.mean(profits), money),
        tidy(objective, money),
        *ticks,
        within(CLOSE),
    )


def _nudged(shifts: Shifts) -> Iterator[Shifts]:
    """One curve's prices or totals together, then one step's."""
    for alone, node, which, move in product((False, True), shifts, (0, 1, 2), (-1, 1, -2, 2)):
        for steps in range(shifts[node].shape[1]) if alone else [slice(None)]:
            moved = shifts[node].copy()
            moved[which, steps] += move
            yield {**shifts, node: moved}


def _moved(problem: CurveProblem, curves: Curves, shifts: Shifts, ticks: tuple[float, float]) -> Curves:
    """The rules come first: a limit that leaves no tick to choose is bid as it is."""
    moved = {}
    for node, curve in curves.items():
        plant, steps = problem.plants[node], np.array(curve).reshape(-1, 2)
        prices, totals = (
            np.array(
                tidy(
                    tick * (np.where(shift < 0, np.ceil(x / tick - 1e-6), np.floor(x / tick + 1e-6)) + shift),
                    tick,
                )
            )
            for x, shift, tick in zip(
                (steps[:, 0], steps[:, 1].cumsum()), shifts[node][:2], ticks, strict=True
            )
        )
        totals = np.minimum(
            totals, plant.most_at(np.where(shifts[node][2] > 0, prices, np.maximum(prices, steps[:, 0])))
        )
        least = tidy(ticks[0] * np.ceil(plant.dearest(totals) / ticks[0] - 1e-6), ticks[0])
        moved[node] = problem.legal(node, np.maximum(prices, least), totals)
    return moved


def _least_profit(problem: CurveProblem, market: CurveMarket) -> float:
    """Over all optimal clearings. Where two curves' sales can both vary, it may be less than the least.

    A curve's cost is convex, so over the range of its sales it lies below its chord, which is linear.
    """
    lp, firm = market.lp, market.problem
    try:
        if (worst := firm.extreme_clearing(lp, -1)) is None:
            return -math.inf
        face, true_gain, fixed = OptimalDispatches(lp), lp.true_gain.copy(), 0.0
        for node, name in market.names.items():
            own, plant = np.zeros(len(lp.gain)), problem.plants[node]
            own[lp.columns[name]] = 1
            low, high = (own @ face.best(sign * own) for sign in (-1, 1))
            wide = high - low > 1e-9 * lp.typical_quantity
            slope = (plant.cost(high) - plant.cost(low)) / (high - low) if wide else 0.0
            true_gain[own > 0], fixed = -slope, fixed + plant.cost(low) - slope * low
        x = face.best(-np.where(firm.owned, true_gain - lp.gain, 0))
    except ClearingError:
        return -math.inf
    profit = firm.profit(Point(x, worst.y)) + lp.market.hours * ((true_gain - lp.true_gain) @ x - fixed)
    return float(tidy(profit, firm.typical_money))
