"""Shares one time limit among many windows. What one leaves unused goes to the others."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from time import monotonic

GRACE_SECONDS, GRACE_SHARE = 2.0, 0.1
"""For so long after the limit, a window without an answer still gets the truthful bids."""
LEAST_SECONDS = 0.01
"""A shorter second try would find nothing."""


class TimeShares:
    def __init__(self, seconds: float | None, began: float) -> None:
        self._deadline = began + (seconds or math.inf)
        self._end = max(self._deadline, monotonic()) + max(GRACE_SECONDS, GRACE_SHARE * (seconds or 0.0))
        self._overheads: deque[float] = deque([0.0], maxlen=15)
        """What a window takes beyond its solver's limit: the first clearing, verification, safe bids."""

    @property
    def is_over(self) -> bool:
        return monotonic() > self._end

    def overran(self, seconds: float) -> None:
        self._overheads.append(max(seconds, 0.0))

    def limit(self, windows: int, workers: int, promised: float) -> float:
        """The solver's seconds for the next of these windows. Running ones may use `promised` more."""
        left = self._deadline - monotonic()
        if left == math.inf:
            return left
        if (free := left * workers - promised) <= 0 or left <= 0:
            return 0.0
        # A window is not split between workers, so the time left is cut into whole turns.
        turns = max(math.ceil(windows * left / free - 0.1), 1)
        return max(left / turns - median(self._overheads), 0.0)

    def worth_another_try(
        self, unproved: Mapping[int, tuple[float, float]], workers: int, promised: float
    ) -> list[int]:
        """The windows with the widest gaps, as many as can have twice their time: a try starts afresh."""
        chosen: list[int] = []
        needed = LEAST_SECONDS
        for at in sorted(unproved, key=lambda at: -unproved[at][0]):
            with_it = max(needed, 2 * unproved[at][1])
            if self.limit(len(chosen) + 1, workers, promised) >= with_it:
                chosen.append(at)
                needed = with_it
        return sorted(chosen)
