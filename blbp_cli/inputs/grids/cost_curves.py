"""Turns a MATPOWER cost curve into blocks, each priced at the curve's secant slope over it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

from blbp_cli.errors import InputError
from blbp_cli.market.model import Block

ROUNDING = 1e-4
"""Published breakpoints are rounded, so slopes may fall by this fraction in a convex curve."""


@dataclass(frozen=True)
class Polynomial:
    coefficients: list[float]
    """Of x, x², …: the constant changes no slope."""

    def slope(self, a: float, b: float) -> float:
        # (bⁿ − aⁿ) / (b − a), expanded so that a linear curve gives its coefficient exactly.
        return sum(
            c * sum(a**i * b ** (power - i) for i in range(power + 1))
            for power, c in enumerate(self.coefficients)
            if c
        )

    def cuts(self, a: float, b: float, segments: int) -> list[float]:
        pieces = segments if any(self.coefficients[1:]) else 1
        return [a + (b - a) * step / pieces for step in range(1, pieces)]


@dataclass(frozen=True)
class PiecewiseLinear:
    points: list[tuple[float, float]]

    def slope(self, a: float, b: float) -> float:
        """The first and last segments run on past their breakpoints, as in MATPOWER."""
        a, b = min(a, b), max(a, b)
        edges = [-math.inf, *(x for x, _ in self.points[1:-1]), math.inf]
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(self.points)]
        pieces = list(zip(slopes, pairwise(edges), strict=True))
        for slope, (left, right) in pieces:
            if left <= a and b <= right:
                return slope
        return sum(s * max(min(b, right) - max(a, left), 0) for s, (left, right) in pieces) / (b - a)

    def cuts(self, a: float, b: float, segments: int) -> list[float]:
        return sorted((x for x, _ in self.points if min(a, b) < x < max(a, b)), reverse=b < a)


CostCurve = Polynomial | PiecewiseLinear


def read_cost(row: list[float], idle: bool = False) -> CostCurve:
    """One row of `gencost`. An idle unit, such as a synchronous condenser, needs no usable curve."""
    try:
        return _read_curve(row)
    except InputError:
        if idle:
            return Polynomial([])
        raise


def _read_curve(row: list[float]) -> CostCurve:
    """Numbers past the row's stated length are padding."""
    model, count = row[0], row[3]
    if model not in (1, 2):
        raise InputError(f"Unknown cost model {model:g}.", "Use 1 (piecewise linear) or 2 (polynomial).")
    length = count * (3 - model)
    if not (count >= 0 and count.is_integer() and 4 + length <= len(row)):
        raise InputError(
            f"The cost row does not hold the {count:g} terms that it states.", "Correct column 4."
        )
    values = row[4 : 4 + int(length)]
    if not all(map(math.isfinite, values)):
        raise InputError("A cost is not finite.", "Give finite numbers.")
    if model == 2:
        return Polynomial(values[::-1][1:])
    points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
    if len(points) < 2 or any(x1 <= x0 for (x0, _), (x1, _) in pairwise(points)):
        raise InputError("The cost's breakpoints do not rise in power.", "Give two or more, in rising order.")
    return PiecewiseLinear(points)


def blocks_between(curve: CostCurve, forced: float, limit: float, segments: int) -> list[Block]:
    """Blocks from 0 out to `limit`, on either side of 0. The first runs to `forced`, unless that is 0."""
    edges = [forced, *curve.cuts(forced, limit, segments), limit] if limit != forced else [forced]
    blocks = [Block(curve.slope(a, b) + 0.0, abs(b - a)) for a, b in pairwise(edges)]
    for near, far in pairwise(blocks):
        if (near.price - far.price) * math.copysign(1, limit) > ROUNDING * abs(near.price):
            cause = "The cost curve is not convex, so a market would take its blocks out of order."
            raise InputError(cause, "Give marginal costs that do not fall as output rises.")
    if forced or not blocks:
        blocks.insert(0, Block(curve.slope(0, forced) + 0.0, abs(forced)))
    return blocks
