"""Paths and helpers that many tests share."""

import csv
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from blbp_cli.solvers import registry

ROOT = Path(__file__).resolve().parents[1]
CONFIGS, DATA, SHARED = ROOT / "configs", ROOT / "tests" / "data", ROOT.parent / "shared"
TWO_NODE = CONFIGS / "cases" / "two_node.yaml"
BLBP = [sys.executable, "-m", "blbp_cli"]
RUNS_POUNCE = f"os.execv({str(registry.executable('ampl:pounce'))!r}, ['pounce', *sys.argv[1:]])"
"""The body of a program that hands its work to a real AMPL solver."""
POOL = """
suppliers:
  S: {blocks: [{price: 10, quantity: 100}, {price: 30, quantity: 100}]}
demands:
  D: {blocks: [{price: 50, quantity: 150}]}
"""


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not part of a clone")
    return SHARED / name


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def stable_rows(folder):
    """The rows of runs.csv without the one column that may differ between sweeps."""
    return [{**row, "seconds": None} for row in read_rows(Path(folder) / "runs.csv")]


def blbp(*arguments, cwd=None, env=None, **options):
    ran = subprocess.run(
        [*BLBP, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env={**os.environ, **(env or {})},
        timeout=600,
        **options,
    )
    assert "Traceback" not in ran.stderr, ran.stderr
    return ran


def start_blbp(*arguments):
    return subprocess.Popen(
        [*BLBP, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def stored(folder):
    """How many runs a sweep has stored so far."""
    try:
        with closing(sqlite3.connect(f"file:{folder}/runs.sqlite?mode=ro", uri=True)) as store:
            return store.execute("SELECT count(*) FROM runs").fetchone()[0]
    except sqlite3.Error:
        return 0


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
