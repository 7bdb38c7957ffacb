"""Chooses the staircase to split, by what splitting it has gained so far or gains on trial."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.numerics.arrays import Indices
from blbp_cli.solvers.exact.lazy import LazyRelaxation, Mixture

TRIALS = 8
"""How many of the most promising elements are split on trial, if they never were before."""
TRIALS_AFTER = 100
"""A trial costs two LPs, which a small tree never earns back. Trials begin after this many splits."""


class Split(NamedTuple):
    """One side of a split: pieces up to `piece` (side 0), or those after it (side 1)."""

    element: int
    piece: int
    side: int
    size: float = 1.0
    """How far the element was from its staircase."""

    def applied(self, first: Indices, last: Indices) -> tuple[Indices, Indices]:
        first, last = first.copy(), last.copy()
        (first if self.side else last)[self.element] = self.piece + self.side
        return first, last


class Brancher:
    def __init__(self, elements: int) -> None:
        self.record = np.zeros((2, 2, elements))
        """The sum of the drops in the bound, and their count, by side and element."""
        self._splits = 0

    def learn(self, split: Split, drop: float) -> None:
        if math.isfinite(drop):
            self.record[:, split.side, split.element] += (max(drop, 0) / split.size, 1)

    def choose(
        self, relaxation: LazyRelaxation, mixture: Mixture, first: Indices, last: Indices, cutoff: float
    ) -> list[Split]:
        """Both sides, the more promising first. Empty if no element off its staircase can be split."""
        after, before = relaxation.pieces.locate(mixture.q, mixture.p)
        candidates = np.flatnonzero((after > before) & (first < last))
        if not len(candidates):
            return []
        corners, count = relaxation.corners, len(first)
        used = np.flatnonzero(mixture.shares)
        at, shares = corners.element[used], mixture.shares[used]
        middle = (corners.first_piece[used] + corners.last_piece[used]) / 2 * corners.weight[used]
        pieces = np.clip(np.bincount(at, shares * middle, count).astype(int), before, after - 1)
        pieces = np.clip(pieces, first, last - 1)[candidates]
        gaps = (mixture.q - corners.origin) * mixture.p - np.bincount(
            at, shares * corners.payment[used], count
        )
        sizes = np.sqrt(np.maximum(np.abs(gaps[candidates]), 1e-6))

        sums, counts = self.record[:, :, candidates]
        usual = np.divide(*(self.record.sum(axis=2) + 1e-9))
        drops = sizes * np.where(counts > 0, sums / np.maximum(counts, 1), usual[:, None])
        room = mixture.value - cutoff
        floor = 1e-3 * room if math.isfinite(room) else 1.0

        def split(at: int, side: int) -> Split:
            return Split(int(candidates[at]), int(pieces[at]), side, float(sizes[at]))

        self._splits += 1
        trials = TRIALS if math.isfinite(room) and self._splits > TRIALS_AFTER else 0
        for at in np.argsort(-(drops + floor).prod(axis=0))[:trials].tolist():
            for side in (0, 1) if counts[:, at].min() == 0 else ():
                relaxation.restrict(*split(at, side).applied(first, last))
                try:
                    drops[side, at] = max(mixture.value - relaxation.estimate(cutoff), 0)
                except ClearingError:
                    continue
                self.learn(split(at, side), drops[side, at])
        best = int((drops + floor).prod(axis=0).argmax())
        return [split(best, side) for side in np.argsort(drops[:, best]).tolist()]
