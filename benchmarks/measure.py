"""Times a fresh process on one thread, and sets figures beside their targets."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from blbp_cli.errors import InputError, describe_exit
from blbp_cli.numerics.threads import ONE_THREAD
from blbp_cli.reports.content import Cell, Column, Table

# A process starts with its parent's peak memory as its own, so a tiny one stands between them.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{os.waitstatus_to_exitcode(status)} {time.perf_counter() - began} {usage.ru_maxrss}")
"""


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    """Of the largest single process."""
    output: str


class Target(NamedTuple):
    what: str
    measured: float
    least: float | None = None
    most: float | None = None


def run_python(*arguments: str | Path) -> Measured:
    words = list(map(str, arguments))
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *words]
    ran = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, env={**os.environ, **ONE_THREAD}, check=True
    )
    output, _, figures = ran.stdout.rstrip().rpartition("\n")
    code, seconds, peak = map(float, figures.split())
    if code:
        raise InputError(f"`python {' '.join(words)}` {describe_exit(int(code))}.", "See its message above.")
    return Measured(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)


def targets_table(name: str, title: str, targets: list[Target], note: str) -> Table:
    rows: list[list[Cell]] = []
    for what, measured, least, most in targets:
        limits = (("at least", least), ("at most", most))
        goal = next((f"{words} {limit:,g}" for words, limit in limits if limit is not None), None)
        met = (least is None or measured >= least) and (most is None or measured <= most)
        rows.append([what, float(f"{measured:.5g}"), goal, met if goal else None])
    return Table(
        name,
        title,
        [Column(key, key.capitalize()) for key in ("figure", "measured", "target", "met")],
        rows,
        note,
    )
