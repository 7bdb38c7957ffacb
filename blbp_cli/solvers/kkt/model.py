"""The textbook formulation: the clearing LP's KKT conditions, each complementarity pair an SOS1 set.

For a column with gain g, bounds l ≤ x ≤ u and constraint coefficients a, the conditions are

    g − a·y = above − below,    above ⟂ (u − x),    below ⟂ (x − l),    above, below ≥ 0.

The firm's g, l and u are variables. Its profit, Σ (true gain − a·y) x over its columns, is bilinear.
But Σ (a·y) x over all columns is rhs·y, and a rival's (a·y) x is g x − above·u + below·l, so

    profit = Σ_firm true gain·x + Σ_rivals (g x − above·u + below·l) − rhs·y,

and its contracts add a term that is linear in y.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.program import Point


class KktModel:
    """A SCIP model in the LP's price and quantity units. It maximises min(profit, ceiling)."""

    def __init__(self, problem: FirmProblem, ceiling: float = math.inf) -> None:
        self.problem, lp = problem, problem.lp
        self.money_unit = problem.money_unit
        self.scip: Any = Model()
        self.x = [self._variable(*bounds) for bounds in zip(*self._primal_bounds(), strict=True)]
        self.y = [
            self._variable(0, 0) if own else self._variable(0 if slack else -math.inf)
            for slack, own in zip(lp.slack_rows, problem.own_levels, strict=True)
        ]

        rows: list[list[Any]] = [[] for _ in self.y]
        payments: list[list[Any]] = [[] for _ in self.x]
        for i, j, a in zip(
            lp.matrix.row.tolist(), lp.matrix.column.tolist(), lp.matrix.value.tolist(), strict=True
        ):
            rows[i].append(a * self.x[j])
            payments[j].append(a * self.y[i])
        profit = []
        for y, row, rhs, slack in zip(
            self.y, rows, (lp.rhs / lp.quantity_unit).tolist(), lp.slack_rows, strict=True
        ):
            spilled = self._complement(y) if slack else 0
            if row or slack:
                self.scip.addCons(quicksum(row) + spilled == rhs)
            profit.append(-rhs * y)
        profit += [self._column(j, quicksum(payment)) for j, payment in enumerate(payments)]
        for at in np.flatnonzero(problem.sold_forward).tolist():
            profit.append(float(-problem.sold_forward[at] / lp.quantity_unit) * self.y[at])
        profit.append(float(problem.forward_revenue.sum() / (lp.price_unit * lp.quantity_unit)))
        objective = quicksum(profit)
        if ceiling < math.inf:
            objective = self._variable(-math.inf, ceiling / self.money_unit)
            self.scip.addCons(objective <= quicksum(profit))
        self.scip.setObjective(objective, "maximize")

    def _primal_bounds(self) -> tuple[list[float], list[float]]:
        lp, owned = self.problem.lp, self.problem.may_withhold
        lower = np.where(owned, np.minimum(lp.lower, 0), lp.lower) / lp.quantity_unit
        upper = np.where(owned, np.maximum(lp.upper, 0), lp.upper) / lp.quantity_unit
        return lower.tolist(), upper.tolist()

    def _variable(self, lower: float = 0.0, upper: float = math.inf) -> Any:
        return self.scip.addVar(
            lb=None if lower == -math.inf else lower, ub=None if upper == math.inf else upper
        )

    def _complement(self, dual: Any) -> Any:
        slack = self._variable()
        self.scip.addConsSOS1([dual, slack])
        return slack

    def _column(self, j: int, payment: Any) -> Any:
        """Add column j's conditions, and return its term of the profit."""
        problem, lp, x = self.problem, self.problem.lp, self.x[j]
        gain, least = float(lp.gain[j] / lp.price_unit), float(problem.least_gain[j] / lp.price_unit)
        if problem.owned[j] and j >= lp.storage.start:
            return gain * x  # The operator must accept the schedule, so it has no conditions.
        bounds = [float(lp.lower[j] / lp.quantity_unit), float(lp.upper[j] / lp.quantity_unit)]
        if problem.may_withhold[j]:
            size = self._variable(0, float(problem.usable_size[j] / lp.quantity_unit))
            bounds = [share * size if share else 0.0 for share in lp.flow_range(j)]
        margin = (self._variable(least, gain) if least < gain else gain) - payment
        term = (float(lp.true_gain[j] / lp.price_unit) if problem.owned[j] else gain) * x
        for bound, sign in zip(bounds, (-1, 1), strict=True):
            if not (isinstance(bound, float) and math.isinf(bound)):
                dual = self._variable()
                self.scip.addCons(sign * (bound - x) == self._complement(dual))
                margin = margin - sign * dual
                if not problem.owned[j]:
                    term = term - sign * bound * dual
        self.scip.addCons(margin == 0)
        return term

    def point(self, solution: Any) -> Point:
        lp = self.problem.lp
        x, y = (np.array([solution[v] for v in variables]) for variables in (self.x, self.y))
        return Point(x * lp.quantity_unit, y * lp.price_unit)
