"""The pieces of all the staircases: boxes in quantity q and price p."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blbp_cli.numerics.arrays import Floats, Indices, Mask

ON_STAIRCASE = 1e-7
"""How far from a piece a point may lie, in the LP's units, where a typical value is near 16."""


class Box(NamedTuple):
    """Limits on each element's q and p."""

    q_low: Floats
    q_high: Floats
    p_low: Floats
    p_high: Floats


@dataclass(frozen=True)
class Pieces:
    """Boxes, sorted by element and then along its staircase. True gain = base + slope × q."""

    element: Indices
    q_low: Floats
    q_high: Floats
    p_low: Floats
    p_high: Floats
    base: Floats
    slope: Floats

    @staticmethod
    def joined(*parts: Pieces) -> Pieces:
        return Pieces(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Pieces)))

    def take(self, chosen: Mask | Indices) -> Pieces:
        return Pieces(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def first(self) -> Indices:
        """Each element's first piece."""
        return np.flatnonzero(np.diff(self.element, prepend=-1))

    @cached_property
    def last(self) -> Indices:
        return np.append(self.first[1:], len(self.element)) - 1

    @cached_property
    def box(self) -> Box:
        """The box around each element's staircase."""
        first, last = self.first, self.last
        return Box(self.q_low[first], self.q_high[last], self.p_low[last], self.p_high[first])

    def meets(self, box: Box) -> Mask:
        """A mask of the pieces that reach into their element's box."""
        q_low, q_high, p_low, p_high = (limit[self.element] for limit in box)
        return (
            (self.q_high >= q_low) & (self.q_low <= q_high) & (self.p_high >= p_low) & (self.p_low <= p_high)
        )

    def within(self, box: Box) -> Pieces | None:
        """The parts inside each element's box, or None if some element has none left."""
        q_low, q_high, p_low, p_high = (limit[self.element] for limit in box)
        cut = replace(
            self,
            q_low=np.maximum(self.q_low, q_low),
            q_high=np.minimum(self.q_high, q_high),
            p_low=np.maximum(self.p_low, p_low),
            p_high=np.minimum(self.p_high, p_high),
        )
        cut = cut.take(self.meets(box))
        return cut.without_repeats() if len(cut.first) == len(self.first) else None

    def between(self, first: Indices, last: Indices) -> Mask:
        """A mask of the pieces from each element's `first` to its `last`."""
        index = np.arange(len(self.element))
        return (index >= first[self.element]) & (index <= last[self.element])

    def span(self, chosen: Mask) -> tuple[Indices, Indices]:
        """Each element's first and last chosen piece. Where it has none, the last comes before the first."""
        index = np.arange(len(chosen))
        return (
            np.minimum.reduceat(np.where(chosen, index, len(chosen)), self.first),
            np.maximum.reduceat(np.where(chosen, index, -1), self.first),
        )

    def without_repeats(self) -> Pieces:
        """Drop each piece that lies inside its neighbour."""
        pieces = self
        for inner, outer in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
            covered = np.zeros(len(pieces.element), bool)
            covered[inner] = pieces.element[inner] == pieces.element[outer]
            for low, high in ((pieces.q_low, pieces.q_high), (pieces.p_low, pieces.p_high)):
                covered[inner] &= (low[inner] >= low[outer]) & (high[inner] <= high[outer])
            pieces = pieces.take(~covered)
        return pieces

    def locate(self, q: Floats, p: Floats, tolerance: float = ON_STAIRCASE) -> tuple[Indices, Indices]:
        """The first and last piece that holds each element's (q, p).

        Off the staircase the last comes before the first, and a split between them cuts the point off.
        """
        q, p, first = q[self.element], p[self.element], self.first
        before = (self.q_high < q - tolerance) | (self.p_low > p + tolerance)
        after = (self.q_low > q + tolerance) | (self.p_high < p - tolerance)
        return first + np.add.reduceat(before, first), self.last - np.add.reduceat(after, first)
