"""What may happen tomorrow, and how the firm weighs it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from blbp_cli.market.model import Market
from blbp_cli.numerics.arrays import Floats


@dataclass(frozen=True)
class Risk:
    weight: float = 0.0
    tail: float = 0.1


@dataclass(frozen=True)
class Scenarios:
    """Every market states the cap and the floor of the whole case, and has the same blocks behind a curve."""

    names: tuple[str, ...]
    markets: Sequence[Market]
    probabilities: tuple[float, ...]
    """They add up to 1."""
    risk: Risk = Risk()

    def __len__(self) -> int:
        return len(self.names)

    def mean(self, values: Sequence[float] | Floats) -> float:
        return math.fsum(p * value for p, value in zip(self.probabilities, values, strict=True) if p)

    def in_tail(self, profits: Sequence[float] | Floats) -> Floats:
        """The share of each scenario's probability that lies in the worst `tail`."""
        order, shares = np.argsort(profits, kind="stable"), np.zeros(len(self))
        chances = np.array(self.probabilities)[order]
        inside = np.clip(self.risk.tail - (np.cumsum(chances) - chances), 0, chances)
        shares[order] = np.divide(inside, chances, out=np.zeros(len(self)), where=chances > 0)
        return shares

    def tail_mean(self, profits: Sequence[float] | Floats) -> float:
        shares = self.in_tail(profits)
        return self.mean(shares * np.where(shares > 0, profits, 0)) / self.risk.tail

    def objective(self, profits: Sequence[float] | Floats) -> float:
        """It never falls when a profit rises."""
        weight = self.risk.weight
        mean = (1 - weight) * self.mean(profits) if weight < 1 else 0.0
        return mean + (weight * self.tail_mean(profits) if weight else 0.0)
