"""Runs what the store lacks, and stores each result as it comes."""

from __future__ import annotations

import queue
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.experiments.execution.pools import DaskPool, LocalPool, Pool
from blbp_cli.experiments.execution.store import Store
from blbp_cli.experiments.execution.task import Result, Run, Task

SweepProgress = Callable[[int, int], None]
"""Told how many runs have ended, and how many there are."""
Row = dict[str, Any]


@dataclass(frozen=True)
class Execution:
    """How a sweep runs. None of it changes the rows."""

    jobs: int | None = None
    scheduler: str | None = None
    memory_limit: float | None = None
    fresh: bool = False
    overwrite: bool = False
    progress: SweepProgress | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= 4096:
            raise InputError(f"The number of jobs is {self.jobs}.", "Give 1 to 4096.")
        if self.memory_limit is not None and not self.memory_limit > 0:
            raise InputError(f"The memory limit is {self.memory_limit:g}.", "Give a number of MB above 0.")

    def pool(self) -> Pool:
        if self.scheduler:
            return DaskPool(self.scheduler, self.memory_limit)
        return LocalPool(self.jobs, self.memory_limit)


class Runner:
    def __init__(self, store: Store, pool: Pool, execution: Execution, total: int) -> None:
        self._store, self._pool, self._execution, self._total = store, pool, execution, total
        self._ended: queue.SimpleQueue[tuple[str, Task, Callable[[], Result]]] = queue.SimpleQueue()
        self._running = self._finished = 0
        self.reused = 0

    def run(self, runs: Iterable[Run]) -> list[Row]:
        """A row for each run, in their order. Only a few tasks are in memory at a time."""
        rows: list[Row] = []
        submitted: set[str] = set()
        for labels, task in runs:
            key = task.key
            rows.append({**labels, "run": key})
            if key in submitted:
                self._count_one()
            elif not self._execution.fresh and self._store.is_reusable(key):
                self.reused += 1
                self._count_one()
            else:
                submitted.add(key)
                self._pool.submit(task, partial(self._note, key, task))
                self._running += 1
            while self._running >= 2 * self._pool.width() or not self._ended.empty():
                self._store_next()
        while self._running:
            self._store_next()
        for row in rows:
            row.update((sys.intern(name), value) for name, value in self._store.summary(row["run"]).items())
        return rows

    def _note(self, key: str, task: Task, result: Callable[[], Result]) -> None:
        self._ended.put((key, task, result))

    def _store_next(self) -> None:
        self._pool.watch()
        try:
            ended = [self._ended.get(timeout=0.5)]  # Windows lets Ctrl-C in only between waits.
        except queue.Empty:
            return
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        with self._store.together():  # A commit waits for the disk, so runs that have ended share one.
            for key, task, result in ended:
                self._store.put(key, task, result())
        for _ in ended:
            self._running -= 1
            self._count_one()

    def _count_one(self) -> None:
        self._finished += 1
        if self._execution.progress:
            self._execution.progress(self._finished, self._total)
