"""Branch and bound over the pieces of the staircases."""

from __future__ import annotations

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.numerics.arrays import Floats, Indices
from blbp_cli.solvers.exact.branching import Brancher, Split
from blbp_cli.solvers.exact.heuristics import Heuristics
from blbp_cli.solvers.exact.lazy import LazyRelaxation, Mixture
from blbp_cli.solvers.exact.state import State, UnboundedProfitError
from blbp_cli.solvers.exact.tightening import by_reduced_gains

DIVE = 0.8
"""A dive goes on while its bound keeps this share of the way from the best profit to the best bound."""
HEURISTIC_EVERY = 60
NEARBY_EVERY, NEARBY_FIRST, NEARBY_BRANCHES = 150, 30, 60
"""On a large grid, a small tree near the best clearing finds better ones long before a dive does."""
RENEW_EVERY = 30
MOST_BLIND_SPLITS = 1000
"""Splits made only because an LP did not check out. Past this many, the search gives up on the proof."""


@dataclass(order=True, slots=True)
class Branch:
    """A range of pieces for each element, stored as its changes from the root."""

    rank: tuple[float, int]
    changes: Indices = field(compare=False)
    split: Split | None = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.rank[0]


class Tree:
    def __init__(
        self, state: State, relaxation: LazyRelaxation, brancher: Brancher, heuristics: Heuristics
    ) -> None:
        self._state, self._heuristics = state, heuristics
        self.relaxation, self.brancher = relaxation, brancher
        self._root = np.concatenate([relaxation.pieces.first, relaxation.pieces.last])
        self._serial = count()
        self._waiting: list[Branch] = []
        self._next = [self._branch(state.open_bound, relaxation.pieces.first, relaxation.pieces.last, None)]
        """The branch that a dive goes on with, if any."""
        self._recent: list[tuple[Floats, Floats]] = []
        self.visited = self._blind_splits = 0
        self._looks_nearby = state.problem.lp.is_large_grid and not state.keeps_ties
        self.leaves: list[tuple[float, Indices, Indices]] = []
        """The value and the ranges of each branch whose relaxation was solved by a clearing."""

    def _branch(self, bound: float, first: Indices, last: Indices, split: Split | None) -> Branch:
        ranges = np.concatenate([first, last])
        changed = np.flatnonzero(ranges != self._root)
        return Branch((-bound, -next(self._serial)), np.array([changed, ranges[changed]], np.int32), split)

    @property
    def is_open(self) -> bool:
        return bool(self._next or self._waiting)

    @property
    def bound(self) -> float:
        return max((branch.bound for branch in self._next + self._waiting[:1]), default=-math.inf)

    def add(self, branches: list[Branch]) -> None:
        for branch in branches:
            heapq.heappush(self._waiting, branch)

    def spare(self, most: int) -> list[Branch]:
        """Take out every other of the best branches, and leave at least one."""
        best = [heapq.heappop(self._waiting) for _ in range(min(2 * most, len(self._waiting)))]
        self.add(best[bool(self._next) :: 2])
        return best[not self._next :: 2]

    def emptied(self) -> list[Branch]:
        """Take out all the branches."""
        branches, self._next, self._waiting = self._next + self._waiting, [], []
        return branches

    def search(self, limit: float = math.inf) -> bool:
        """Visit branches until none is left (True), or until the limit."""
        while self.is_open and self.visited < limit:
            self.step()
            self._state.open_bound = min(self._state.open_bound, self.bound)
        return not self.is_open

    def step(self) -> None:
        """Visit one branch. It stays open if the visit is cut short."""
        self._next = self._next or [heapq.heappop(self._waiting)]
        children, best = self._visit(self._next[0]), self._state.best
        rival = self._waiting[0].bound if self._waiting else -math.inf
        dives = children and not children[0].bound < best + DIVE * (rival - best)
        self.add(children[bool(dives) :])
        self._next = children[: bool(dives)]

    def _visit(self, branch: Branch) -> list[Branch]:
        if len(self._recent) >= RENEW_EVERY:
            self._renew()
        state, relaxation = self._state, self.relaxation
        if branch.bound <= state.cutoff:
            state.close(branch.bound)
            return []
        self.visited += 1
        ranges = self._root.copy()
        ranges[branch.changes[0]] = branch.changes[1]
        first, last = ranges.reshape(2, -1)
        relaxation.restrict(first, last)
        mixture = relaxation.solve(enough=state.cutoff)
        if branch.split:
            self.brancher.learn(branch.split, branch.bound - max(mixture.value, state.cutoff))
        bound = min(branch.bound, mixture.bound)
        if bound <= state.cutoff:
            state.close(bound)
            return []
        if not len(mixture.q):
            return self._unproved(bound, first, last)
        if mixture.bound < math.inf:
            self._recent.append((mixture.q, mixture.p))
            if self.visited % HEURISTIC_EVERY == 0:
                self._heuristics.improve(relaxation, mixture)
            if self._looks_nearby and self.visited % NEARBY_EVERY == NEARBY_FIRST:
                self._look_nearby(mixture)
            first, last = by_reduced_gains(state, relaxation, mixture, first, last)
            if (first > last).any():
                return []
        splits = self.brancher.choose(relaxation, mixture, first, last, state.cutoff)
        if not splits:
            after, before = relaxation.pieces.locate(mixture.q, mixture.p)
            if ((after > before) & (ranges[: len(first)] < ranges[len(first) :])).any():
                # Narrowing left such an element one piece, which cuts the mixture off without a split.
                return [self._branch(bound, first, last, None)]
            return self._leaf(mixture, bound, first, last)
        return [self._branch(bound, *split.applied(first, last), split) for split in splits]

    def _look_nearby(self, mixture: Mixture) -> None:
        with self._state.on_trial() as trial, suppress(ClearingError):
            relaxation = trial.relax(self._heuristics.nearby(mixture))
            tree = Tree(trial, relaxation, Brancher(len(mixture.q)), Heuristics(trial))
            tree._looks_nearby = False
            tree.search(NEARBY_BRANCHES)

    def _renew(self) -> None:
        """Elements wake and never go back to rest, so the LP grows. Start one with those in recent use."""
        recent, self._recent = self._recent, []
        if not self._state.keeps_ties and (awake := self.relaxation.fewer_awake(recent)) is not None:
            self.relaxation = self._state.relax(self.relaxation.pieces, awake, recent[-1][0])

    def _leaf(self, mixture: Mixture, bound: float, first: Indices, last: Indices) -> list[Branch]:
        """The mixture seems to be a clearing. That ends the branch only if the bound agrees."""
        state = self._state
        with suppress(ClearingError):
            if mixture.value == math.inf:
                if splits := settle_unbounded(self.relaxation, mixture, first, last):
                    return [self._branch(bound, *split.applied(first, last), split) for split in splits]
                if state.problem.is_dispensable:  # Welfare bounds the profit, so the ray is a rounding error.
                    return self._unproved(bound, first, last)
                raise UnboundedProfitError
            state.offer(mixture)
            self._heuristics.climb(mixture.q, mixture.p)
        if not state.settles(bound):
            return self._unproved(bound, first, last)
        state.close(bound)
        self.leaves.append((mixture.value, first, last))
        return []

    def _unproved(self, bound: float, first: Indices, last: Indices) -> list[Branch]:
        """Halve the longest staircase, since fewer corners make an easier LP. In the end the bound stands."""
        element = int((last - first).argmax())
        self._blind_splits += 1
        if first[element] == last[element] or self._blind_splits > MOST_BLIND_SPLITS:
            self._state.close(bound)
            return []
        splits = (Split(element, int(first[element] + last[element]) // 2, side) for side in (0, 1))
        return [self._branch(bound, *split.applied(first, last), None) for split in splits]


def settle_unbounded(
    relaxation: LazyRelaxation, mixture: Mixture, first: Indices, last: Indices
) -> list[Split]:
    """Empty if the LP stays unbounded with each element on one piece, where it is exact. Else any split."""
    chosen = np.clip(relaxation.pieces.locate(mixture.q, mixture.p)[0], first, last)
    relaxation.restrict(chosen, chosen)
    if (first == last).all() or relaxation.explore().value == math.inf:
        return []
    element = int((first < last).argmax())
    return [Split(element, int(first[element]), side) for side in (0, 1)]
