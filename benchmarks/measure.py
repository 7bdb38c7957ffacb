"""Measures a fresh process: its time, and its memory with that of all that it starts."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import psutil

from blbp_cli.errors import InputError, describe_exit
from blbp_cli.numerics.threads import ONE_THREAD

LOOK_SECONDS = 0.2
# A process starts with its parent's peak memory as its own, so a tiny one stands between them.
_LAUNCHER = """
import os, signal, sys, time
began = time.perf_counter()
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ)
signal.signal(signal.SIGINT, signal.SIG_IGN)
_, status, usage = os.wait4(child, 0)
print(f"\\n{os.waitstatus_to_exitcode(status)} {time.perf_counter() - began} {usage.ru_maxrss}")
"""


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    """Of the largest single process."""
    tree_mb: float
    """Of all its processes together, as far as a look every `LOOK_SECONDS` shows."""
    output: str


class Target(NamedTuple):
    what: str
    measured: float | None
    """None where the run gave no such figure, which misses the target."""
    least: float | None = None
    most: float | None = None


class Python:
    """A running interpreter, whose numerical libraries have one thread each."""

    def __init__(self, arguments: Iterable[str | Path], env: Mapping[str, str], cwd: Path | None) -> None:
        self._words, self._tree_bytes = list(map(str, arguments)), 0
        self._output = TemporaryFile("w+")  # noqa: SIM115
        command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *self._words]
        self._launcher = psutil.Popen(
            command, stdout=self._output, env={**os.environ, **ONE_THREAD, **env}, cwd=cwd
        )

    def wait(self, seconds: float) -> Measured | None:
        """None if it is still running. Raises InputError if it failed."""
        with suppress(psutil.Error):
            held = sum(each.memory_info().rss for each in self._launcher.children(recursive=True))
            self._tree_bytes = max(self._tree_bytes, held)
        try:
            self._launcher.wait(seconds)
        except psutil.TimeoutExpired:
            return None
        self._output.seek(0)
        output, _, figures = self._output.read().rstrip().rpartition("\n")
        code, seconds, peak = map(float, figures.split())
        if code:
            cause = f"`python {' '.join(self._words)}` {describe_exit(int(code))}."
            raise InputError(cause, "See its message above.")
        peak /= 2**20 if sys.platform == "darwin" else 2**10
        return Measured(seconds, peak, max(peak, self._tree_bytes / 2**20), output)

    def close(self) -> None:
        with suppress(psutil.NoSuchProcess):
            for each in (*self._launcher.children(recursive=True), self._launcher):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            self._launcher.wait()
        self._output.close()


def run_python(*arguments: str | Path) -> Measured:
    with closing(Python(arguments, {}, None)) as process:
        while (measured := process.wait(LOOK_SECONDS)) is None:
            pass
        return measured
