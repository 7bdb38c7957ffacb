"""Runs trials, each in a fresh process, and keeps each answer as it comes."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

from benchmarks.measure import LOOK_SECONDS, Python
from blbp_cli.cli.messages import say
from blbp_cli.errors import InputError

Answer = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Trial:
    """A call of `module.function` in `benchmarks/`, which gives an `Answer`. It may hold `targets`."""

    function: str
    options: dict[str, Any] = field(default_factory=dict)
    """Its arguments. A `path` starts from the folder of cases."""
    all_cores: bool = False
    alone: bool = False
    """On one core, but with nothing beside it."""
    checkout: str = ""
    """Where blbp comes from, if not from here."""

    @property
    def key(self) -> str:
        return json.dumps(vars(self), sort_keys=True)

    @property
    def is_alone(self) -> bool:
        return self.all_cores or self.alone

    def start(self, cases: Path) -> Python:
        env = {"PYTHONPATH": os.pathsep.join(filter(None, (self.checkout, str(ROOT))))}
        env |= {} if self.all_cores else {"BLBP_CORES": "1"}
        return Python(["-m", "benchmarks.trial", self.function, json.dumps(self.options)], env, cases)


def run(
    trials: Iterable[tuple[str, Trial]], cases: Path, jobs: int
) -> Generator[tuple[Trial, Answer], None, None]:
    """Takes each with a name to show. A trial that crashes, or far overruns its limit, gives a `fault`."""
    waiting = sorted(trials, key=lambda pair: pair[1].is_alone)
    count = len(waiting)
    running: dict[Python, tuple[Trial, float]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < (1 if waiting[0][1].is_alone else jobs):
                name, trial = waiting.pop(0)
                say(f"{count - len(waiting)} of {count}: {name}")
                deadline = monotonic() + 3 * trial.options.get("limit", math.inf) + 300
                running[trial.start(cases)] = trial, deadline
            for process, (trial, deadline) in list(running.items()):
                if answer := _answer(process, deadline):
                    process.close()
                    del running[process]
                    yield trial, answer
    finally:
        for process in running:
            process.close()


def _answer(process: Python, deadline: float) -> Answer | None:
    try:
        if ran := process.wait(LOOK_SECONDS):
            return json.loads(ran.output.splitlines()[-1]) | {"memory_mb": round(ran.tree_mb)}
        fault = "It ran far past its limit, and was stopped." if monotonic() > deadline else ""
    except InputError as error:
        fault = error.cause
    if not fault:
        return None
    say(fault)
    return {"status": "failed", "fault": fault}
