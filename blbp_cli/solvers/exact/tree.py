"""Branch and bound over the pieces of the staircases."""

from __future__ import annotations

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from blbp_cli.errors import ClearingError
from blbp_cli.formulations.relaxation import Mixture, Relaxation
from blbp_cli.market.highs import Array
from blbp_cli.solvers.exact.branching import Brancher, Split
from blbp_cli.solvers.exact.heuristics import Heuristics
from blbp_cli.solvers.exact.state import State, UnboundedProfitError
from blbp_cli.solvers.exact.tightening import by_reduced_gains

DIVE = 0.8
"""A dive goes on while its bound keeps this share of the way from the best profit to the best bound."""
HEURISTIC_EVERY = 60


@dataclass(order=True, slots=True)
class Node:
    """A range of pieces for each element, stored as its changes from the root."""

    rank: tuple[float, int]
    changes: Array = field(compare=False)
    split: Split | None = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.rank[0]


class Tree:
    def __init__(
        self, state: State, relaxation: Relaxation, brancher: Brancher, heuristics: Heuristics
    ) -> None:
        self._state, self._relaxation, self._brancher, self._heuristics = (
            state,
            relaxation,
            brancher,
            heuristics,
        )
        self._root = np.concatenate([relaxation.pieces.first, relaxation.pieces.last])
        self._serial = count()
        self._waiting = [self._node(state.open_bound, relaxation.pieces.first, relaxation.pieces.last, None)]
        self.visited = 0
        self.leaves: list[tuple[float, Array, Array]] = []
        """The value and the ranges of each node whose relaxation was solved by a clearing."""

    def _node(self, bound: float, first: Array, last: Array, split: Split | None) -> Node:
        ranges = np.concatenate([first, last])
        changed = np.flatnonzero(ranges != self._root)
        return Node((-bound, -next(self._serial)), np.array([changed, ranges[changed]], np.int32), split)

    def search(self, node_limit: float = math.inf) -> bool:
        """Visit nodes until none is left (True), or until the limit."""
        state, waiting = self._state, self._waiting
        node: Node | None = None
        while node or waiting:
            node = node or heapq.heappop(waiting)
            state.open_bound = min(
                state.open_bound, max(node.bound, waiting[0].bound if waiting else -math.inf)
            )
            if self.visited >= node_limit:
                heapq.heappush(waiting, node)
                return False
            try:
                children = self._visit(node)
            except ClearingError:  # The LP solver gave up here, so the parent's bound stands.
                state.close(node.bound)
                children = []
            rival = waiting[0].bound if waiting else -math.inf
            dives = children and not children[0].bound < state.best + DIVE * (rival - state.best)
            node = children.pop(0) if dives else None
            for child in children:
                heapq.heappush(waiting, child)
        state.open_bound = -math.inf
        return True

    def _visit(self, node: Node) -> list[Node]:
        state, relaxation = self._state, self._relaxation
        if node.bound <= state.cutoff:
            state.close(node.bound)
            return []
        self.visited += 1
        ranges = self._root.copy()
        ranges[node.changes[0]] = node.changes[1]
        first, last = ranges.reshape(2, -1)
        relaxation.restrict(first, last)
        mixture = relaxation.solve(enough=state.cutoff)
        if node.split:
            self._brancher.learn(node.split, node.bound - max(mixture.value, state.cutoff))
        if mixture.value <= state.cutoff:
            state.close(mixture.value)
            return []
        if mixture.value < math.inf:
            if self.visited % HEURISTIC_EVERY == 0:
                self._heuristics.improve(relaxation, mixture)
            first, last = by_reduced_gains(state, relaxation, mixture, first, last)
            if (first > last).any():
                return []
        splits = self._brancher.choose(relaxation, mixture, first, last, state.cutoff)
        if not splits:
            after, before = relaxation.pieces.locate(mixture.q, mixture.p)
            if ((after > before) & (ranges[: len(first)] < ranges[len(first) :])).any():
                # Narrowing left such an element one piece, which cuts the mixture off without a split.
                return [self._node(mixture.value, first, last, None)]
            splits = self._leaf(mixture, first, last)
        return [self._node(mixture.value, *split.applied(first, last), split) for split in splits]

    def _leaf(self, mixture: Mixture, first: Array, last: Array) -> list[Split]:
        state = self._state
        if mixture.value == math.inf:
            splits = settle_unbounded(self._relaxation, mixture, first, last)
            if not splits:
                raise UnboundedProfitError
            return splits
        state.offer(mixture)
        state.close(mixture.value)
        self.leaves.append((mixture.value, first, last))
        with suppress(ClearingError):
            self._heuristics.climb(mixture.q, mixture.p)
        return []


def settle_unbounded(relaxation: Relaxation, mixture: Mixture, first: Array, last: Array) -> list[Split]:
    """Empty if the LP stays unbounded with each element on one piece, where it is exact. Else any split."""
    chosen = np.clip(relaxation.pieces.locate(mixture.q, mixture.p)[0], first, last)
    relaxation.restrict(chosen, chosen)
    if (first == last).all() or relaxation.solve().value == math.inf:
        return []
    element = int((first < last).argmax())
    return [Split(element, int(first[element]), side) for side in (0, 1)]
