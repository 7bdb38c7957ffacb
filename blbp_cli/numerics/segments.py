"""Piecewise-linear functions with jumps and holes: at each x, the highest of some closed segments."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from blbp_cli.numerics.arrays import Floats, Indices, Mask


class Segments(NamedTuple):
    """Each runs from (low, left) to (high, right)."""

    low: Floats
    high: Floats
    left: Floats
    right: Floats

    @staticmethod
    def joined(parts: Iterable[Segments]) -> Segments:
        return Segments(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Mask | Indices | slice) -> Segments:
        return Segments(*(values[chosen] for values in self))

    @property
    def top(self) -> Floats:
        return np.maximum(self.left, self.right)

    def along(self, x: Floats | float, which: Indices | slice = slice(None)) -> Floats:
        """The value of each of these segments at its x, or at its end nearest to that."""
        low, high, left, right = self.take(which)
        share = np.divide(np.clip(x, low, high) - low, high - low, out=np.zeros(len(low)), where=high > low)
        return left + share * (right - left)

    def plus(self, slope: float, constant: float) -> Segments:
        left, right = (slope * x + constant for x in (self.low, self.high))
        return self._replace(left=self.left + left, right=self.right + right)

    def within(self, low: float, high: float) -> Segments:
        met = self.take((self.high >= low) & (self.low <= high))
        left = np.where(met.low < low, met.along(low), met.left)
        right = np.where(met.high > high, met.along(high), met.right)
        return Segments(np.maximum(met.low, low), np.minimum(met.high, high), left, right)

    def above(self, floor: float) -> Segments:
        low, high, left, right = self.take(self.top >= floor)
        share = np.divide(floor - left, right - left, out=np.zeros(len(low)), where=left != right)
        crossing = low + np.clip(share, 0, 1) * (high - low)
        ends = np.where(left < floor, crossing, low), np.where(right < floor, crossing, high)
        return Segments(*ends, np.maximum(left, floor), np.maximum(right, floor))

    def at(self, x: Floats, tolerance: float) -> Floats:
        """The function's values, −∞ in a hole. The segments must be those of an `envelope`."""
        best = np.full(len(x), -np.inf)
        for shift in (-tolerance, 0.0, tolerance):
            which = np.maximum(np.searchsorted(self.low, x + shift, side="right") - 1, 0)
            near = (self.low[which] - tolerance <= x) & (x <= self.high[which] + tolerance)
            best = np.maximum(best, np.where(near, self.along(x, which), -np.inf))
        return best


def convolved(one: Segments, other: Segments) -> Segments:
    """Pair by pair, the most of one(a) + other(b) at each a + b: the steeper segment comes first."""
    widths, rises = [s.high - s.low for s in (one, other)], [s.right - s.left for s in (one, other)]
    leads = rises[0] * widths[1] >= rises[1] * widths[0]
    middle = np.where(leads, one.high + other.low, one.low + other.high)
    height = np.where(leads, one.right + other.left, one.left + other.right)
    first = Segments(one.low + other.low, middle, one.left + other.left, height)
    return Segments.joined([first, Segments(middle, one.high + other.high, height, one.right + other.right)])


def envelope(segments: Segments) -> Segments:
    """The same function, as segments in order that do not overlap. Those of no width are dropped.

    It is a merge sort: each round merges the envelopes of all neighbouring groups at once.
    """
    segments = segments.take(segments.high > segments.low)
    source = np.argsort(segments.low, kind="stable")
    low, high, group = segments.low[source], segments.high[source], np.arange(len(source))
    while len(group) and group[-1]:
        low, high, source, group = _merged(segments, low, high, source, group)
    return Segments(low, high, segments.along(low, source), segments.along(high, source))


def _merged(
    segments: Segments, low: Floats, high: Floats, source: Indices, group: Indices
) -> tuple[Floats, Floats, Indices, Indices]:
    x, pair = np.concatenate([low, high]), np.tile(group // 2, 2)
    order = np.lexsort((x, pair))
    x, pair, piece = x[order], pair[order], order % len(low)
    gaps = np.flatnonzero((pair[1:] == pair[:-1]) & (x[1:] > x[:-1]))
    start, stop, pair = x[gaps], x[gaps + 1], pair[gaps]
    sources, covers = [], []
    for side in (0, 1):
        last = np.maximum.accumulate(np.where(group[piece] % 2 == side, piece, 0))[gaps]
        covers.append((group[last] == 2 * pair + side) & (low[last] <= start) & (high[last] >= stop))
        sources.append(source[last])
    leads = [segments.along(end, sources[0]) - segments.along(end, sources[1]) for end in (start, stop)]
    both = covers[0] & covers[1]
    winners = [np.where(np.where(both, lead >= 0, covers[0]), *sources) for lead in leads]
    crosses = winners[0] != winners[1]
    share = np.divide(leads[0], leads[0] - leads[1], out=np.ones(len(gaps)), where=crosses)
    middle = np.where(crosses, np.minimum(start + share * (stop - start), stop), stop)
    low, high, source = (np.stack(two, 1).ravel() for two in ((start, middle), (middle, stop), winners))
    kept = np.repeat(covers[0] | covers[1], 2) & (high > low)
    low, high, source, group = low[kept], high[kept], source[kept], np.repeat(pair, 2)[kept]
    heads = np.flatnonzero(np.diff(source, prepend=-1))
    return low[heads], np.maximum.reduceat(high, heads), source[heads], group[heads]


def straightened(curve: Segments, noise: float) -> Segments:
    """An envelope with each run of segments in line made one. It is higher by 0 to `noise`."""
    if len(curve.low) < 2:
        return curve
    joint = Segments(curve.low[:-1], curve.high[1:], curve.left[:-1], curve.right[1:]).along(curve.low[1:])
    bend = np.maximum(np.abs(curve.right[:-1] - joint), np.abs(curve.left[1:] - joint))
    opens = np.append(True, (curve.low[1:] > curve.high[:-1]) | (bend > noise / 10))
    heads, run = np.flatnonzero(opens), np.cumsum(opens) - 1
    tails = np.append(heads[1:], len(opens)) - 1
    chords = Segments(curve.low[heads], curve.high[tails], curve.left[heads], curve.right[tails])
    off = np.array([curve.left - chords.along(curve.low, run), curve.right - chords.along(curve.high, run)])
    lift = np.maximum.reduceat(off.max(axis=0), heads)
    fits = lift - np.minimum.reduceat(off.min(axis=0), heads) <= noise
    lifted = chords._replace(left=chords.left + lift, right=chords.right + lift)
    curve = Segments.joined([lifted.take(fits), curve.take(~fits[run])])
    return curve.take(np.argsort(curve.low))
