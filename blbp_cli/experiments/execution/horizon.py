"""A case with periods as a task: its windows go out in batches, and each is stored as it ends."""

from __future__ import annotations

import hashlib
import json
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from time import monotonic
from typing import NamedTuple

from blbp_cli.case import Settings
from blbp_cli.experiments.execution.batch import BATCH_SECONDS, Batch, without_answer
from blbp_cli.experiments.execution.store import Store
from blbp_cli.experiments.execution.task import Result
from blbp_cli.experiments.execution.time_shares import TimeShares
from blbp_cli.horizons.totals import NOT_DONE, Summary, combine
from blbp_cli.market.periods import Periods

MOST_WINDOWS = 200
"""In one batch."""


@dataclass(frozen=True)
class HorizonTask:
    """Solves for the firm's bids, or without a firm clears. The time limit is for all the periods."""

    periods: Periods
    firm: tuple[str, ...]
    settings: Settings
    versions: dict[str, str]
    safe: bool = True
    detail: bool = False
    """Keep each period's clearings and bids, and not only its row of measures."""

    @cached_property
    def digest(self) -> str:
        return self.periods.digest()

    @property
    def key(self) -> str:
        return _hash([self.digest, self._question, self.settings.time_limit])

    @cached_property
    def _question(self) -> str:
        settings = asdict(replace(self.settings, time_limit=None))
        return _hash([self.firm, settings, self.versions, self.safe, self.detail])

    def window_key(self, window: Periods) -> str:
        """Without the time limit: a proof holds whatever time it was given."""
        return _hash([window.digest(), self._question])


def _hash(inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]


def stored_windows(store: Store, run: str) -> Iterator[Summary]:
    """The summary of each window of a finished `HorizonTask`, by its key. See `horizons/totals.py`."""
    for window in store.answer_object(run)["windows"]:
        yield store.summary(window) if isinstance(window, str) else window


class _Sent(NamedTuple):
    windows: list[int]
    until: float


class HorizonRun:
    """Hands out batches and takes their results. All windows get an answer before any gets a second try."""

    def __init__(self, task: HorizonTask, store: Store, fresh: bool, began: float | None = None) -> None:
        self.task, self._store, self._size = task, store, task.periods.coupled
        self.keys = [task.window_key(window) for window in task.periods.windows()]
        self._answered = bytearray(len(self.keys))
        self._waiting: deque[int] = deque()
        self._sent: dict[int, _Sent] = {}
        self._alone: set[int] = set()
        self._unproved: dict[int, tuple[float, float]] = {}
        """The gap of each window that ran out of time, and the seconds that it had."""
        self.done = self.ran = 0
        """The periods with a result, and the windows that were run here."""
        self._seconds = 0.0
        self.interrupted = False
        for at, key in enumerate(self.keys):
            if not fresh and store.is_reusable(key):
                self._note(at, store.summary(key))
            else:
                self._waiting.append(at)
        self.reused = self.done
        self._time = TimeShares(task.settings.time_limit, monotonic() if began is None else began)

    def _window(self, at: int) -> Periods:
        return self.task.periods[at * self._size : (at + 1) * self._size]

    @property
    def is_busy(self) -> bool:
        return bool(self._sent)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def pace(self) -> float | None:
        """The mean seconds that a window has taken."""
        return self._seconds / self.ran if self.ran else None

    def next_batch(self, workers: int, longest: float = BATCH_SECONDS) -> Batch | None:
        """None if there is nothing to do for now. Unless `is_busy`, the run has then ended."""
        promised = sum(max(sent.until - monotonic(), 0) for sent in self._sent.values())
        if not self._waiting:
            self._waiting += self._time.worth_another_try(self._unproved, workers, promised)
        if self.interrupted or not self._waiting or self._time.is_over:
            return None
        limit = self._time.limit(len(self._waiting), workers, promised)
        if self._waiting[0] in self._unproved and limit <= self._unproved[self._waiting[0]][1]:
            self._waiting.clear()
            return None
        most = min(longest / (self.pace or math.inf), len(self._waiting) / workers, MOST_WINDOWS)
        chosen = [self._waiting.popleft()]
        while len(chosen) + 1 <= most and self._alone.isdisjoint([chosen[0], self._waiting[0]]):
            chosen.append(self._waiting.popleft())
        for at in chosen:
            self._unproved.pop(at, None)
        task, windows = self.task, tuple(map(self._window, chosen))
        batch = Batch(windows, task.firm, task.settings, task.versions, task.safe, task.detail, limit)
        self._sent[id(batch)] = _Sent(chosen, monotonic() + min(limit * len(chosen), batch.seconds))
        return batch

    def take(self, batch: Batch, result: Result) -> None:
        windows, parts = self._sent.pop(id(batch)).windows, result.parts
        if "status" in result.summary:  # The process was lost. One by one, the window to blame shows.
            self._alone.update(windows)
            parts = (without_answer(batch.windows[0], result),) if len(windows) == 1 else ()
        self.interrupted |= result.summary.get("interrupted", False)
        for at, part in zip(windows, parts, strict=False):
            seconds = part.summary["seconds"] or 0.0
            self.ran, self._seconds = self.ran + 1, self._seconds + seconds
            if part.summary["status"] == "time_limit" and batch.limit:
                self._time.overran(seconds - batch.limit)
            if self._answered[at]:
                part = _better(self._store.result(self.keys[at]), part, batch.limit)
            self._store.put(self.keys[at], self.task, part)
            self._note(at, part.summary)
        self._waiting.extendleft(reversed(windows[len(parts) :]))

    def _note(self, at: int, summary: Summary) -> None:
        self.done += 0 if self._answered[at] else len(summary["periods"])
        self._answered[at] = True
        if summary["status"] == "time_limit" and summary.get("limit") is not None:
            profit, bound = summary.get("profit"), summary.get("bound")
            gap = math.inf if profit is None or bound is None else bound - profit
            self._unproved[at] = gap, summary["limit"]

    def _unanswered(self, at: int) -> Summary:
        return without_answer(self._window(at), Result.failure(NOT_DONE, "time_limit")).summary

    def results(self) -> Iterator[Result]:
        for at, key in enumerate(self.keys):
            yield self._store.result(key) if self._answered[at] else Result(self._unanswered(at))

    def finish(self) -> None:
        """Store the totals under the task's own key. The next run combines them afresh."""
        windows = [key if self._answered[at] else self._unanswered(at) for at, key in enumerate(self.keys)]
        totals = combine(self._store.summary(w) if isinstance(w, str) else w for w in windows)
        self._store.put(self.task.key, self.task, Result(totals, json.dumps({"windows": windows}), False))


def _better(old: Result, new: Result, limit: float) -> Result:
    """The better bids of two tries at one window, with the lower of their bounds."""
    first, second = old.summary, new.summary
    if not first["verified"] or (second["verified"] and second["status"] in ("optimal", "solved")):
        return new
    best = new if second["verified"] and second["profit"] >= first["profit"] else old
    bounds = [summary["bound"] for summary in (first, second) if summary.get("bound") is not None]
    merged = {
        "bound": max(min(bounds), best.summary["profit"]) if bounds else None,
        "seconds": first["seconds"] + (second["seconds"] or 0.0),
        "limit": second.get("limit", limit if limit < math.inf else None),
    }
    return best._replace(summary=best.summary | merged)
