"""Sparse matrices and linear programs: the one place that talks to HiGHS."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, cast

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from blbp_cli.errors import ClearingError

Array = NDArray[Any]
Part = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and values of a matrix, which broadcast together."""


@dataclass(frozen=True)
class Sparse:
    """A matrix as (row, column, value) triplets. It spares small runs the import of SciPy."""

    shape: tuple[int, int]
    row: Array
    column: Array
    value: Array

    @staticmethod
    def of(shape: tuple[int, int], parts: Iterable[Part]) -> Sparse:
        """Join the parts. Repeated cells add up."""
        empty = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        spread = [[np.ravel(array) for array in np.broadcast_arrays(*part)] for part in (empty, *parts)]
        row, column, value = (np.concatenate(arrays) for arrays in zip(*spread, strict=True))
        height = max(shape[0], 1)
        cells, cell = np.unique(column.astype(np.int64) * height + row.astype(np.int64), return_inverse=True)
        total = np.bincount(cell, value, len(cells)).astype(float)
        cells = cells[total != 0]
        return Sparse(shape, cells % height, cells // height, total[total != 0])

    def times(self, x: Array) -> Array:
        return np.bincount(self.row, self.value * x[self.column], self.shape[0]).astype(float)

    def transposed_times(self, y: Array) -> Array:
        return np.bincount(self.column, self.value * y[self.row], self.shape[1]).astype(float)

    def column_starts(self) -> Array:
        """Where each column begins: `of` sorts the triplets by column."""
        return np.searchsorted(self.column, np.arange(self.shape[1] + 1))


class Ending(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


_ENDINGS = {
    highspy.HighsModelStatus.kOptimal: Ending.OPTIMAL,
    highspy.HighsModelStatus.kModelEmpty: Ending.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Ending.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Ending.UNBOUNDED,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


class LinearProgram:
    """Maximise gain · x within bounds on x and on matrix · x. Each solve starts from the last basis.

    HiGHS's tolerances are absolute, so it sees x in multiples of `unit` and the gains in
    multiples of `gain_unit`. Callers see their own units throughout.
    """

    def __init__(
        self,
        matrix: Sparse,
        gain: Array,
        bounds: tuple[Array, Array],
        row_bounds: tuple[Array, Array],
        *,
        unit: float = 1.0,
        gain_unit: float = 1.0,
        tolerance: float = 1e-9,
        presolve: bool = False,
    ) -> None:
        self._unit, self._gain_unit, self._presolve = unit, gain_unit, presolve
        self._highs = cast(Any, highspy._core._Highs())
        self._set(
            output_flag=False,
            threads=1,
            presolve="on" if presolve else "off",
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
            small_matrix_value=1e-12,
        )
        rows, columns = matrix.shape
        self._all = np.arange(columns, dtype=np.int32)
        status = self._highs.passModel(
            *(columns, rows, len(matrix.value)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize), 0.0),
            gain / gain_unit,
            *(bound / unit for bound in (*bounds, *row_bounds)),
            *(matrix.column_starts().astype(np.int32), matrix.row.astype(np.int32), matrix.value),
            np.zeros(columns, np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise ClearingError("The numbers span too wide a range for the LP solver.")

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_gain(self, gain: Array) -> None:
        self._highs.changeColsCost(len(self._all), self._all, gain / self._gain_unit)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._highs.changeColsBounds(
            len(columns), columns.astype(np.int32), lower / self._unit, upper / self._unit
        )

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower / self._unit, upper / self._unit)

    def add_row(self, coefficients: Array, lower: float, upper: float = math.inf) -> None:
        used = np.flatnonzero(coefficients).astype(np.int32)
        self._highs.addRow(lower / self._unit, upper / self._unit, len(used), used, coefficients[used])

    def solve(self, *, primal: bool = False) -> Ending:
        """Solve, afresh by other methods if need be. `primal` suits a change of gains alone."""
        self._set(simplex_strategy=_PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX)
        ending = self._run()
        if ending is not None and (ending is Ending.OPTIMAL or not self._presolve):
            return ending
        # Presolve can mistake an unbounded program for an infeasible one, so it never has the last word.
        for solver, strategy in (("simplex", _DUAL_SIMPLEX), ("simplex", _PRIMAL_SIMPLEX), ("ipm", 1)):
            self._highs.clearSolver()
            self._set(solver=solver, simplex_strategy=strategy, presolve="off")
            ending = self._run()
            self._set(solver="choose")
            if ending is not None:
                return ending
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise ClearingError(f"The LP solver stopped with the status '{status}'.")

    def _run(self) -> Ending | None:
        if self._highs.run() == highspy.HighsStatus.kError and not self._highs.getInfo().valid:
            # HiGHS has one thread pool a process, and refuses a size that another caller did not choose.
            self._set(threads=0)
            self._highs.run()
        return _ENDINGS.get(self._highs.getModelStatus())

    @property
    def value(self) -> float:
        return float(self._highs.getObjectiveValue() * self._unit * self._gain_unit)

    @property
    def x(self) -> Array:
        return np.array(self._highs.getSolution().col_value) * self._unit

    @property
    def row_duals(self) -> Array:
        """What one more unit on each row's bound would gain."""
        return np.array(self._highs.getSolution().row_dual) * self._gain_unit

    @property
    def reduced_gains(self) -> Array:
        return np.array(self._highs.getSolution().col_dual) * self._gain_unit
