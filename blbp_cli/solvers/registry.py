"""Solver names, their labels in tables, and their adapters, which load on first use."""

from __future__ import annotations

import os
import shutil
import sysconfig
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import cast

from blbp_cli.errors import InputError
from blbp_cli.solvers.interface import Adapter

_MODULES = {"global": "exact.adapter", "kkt": "kkt", "ipopt": "ipopt", "sqp": "sqp", "ampl": "ampl"}
_LABELS = {"ipopt": "IPOPT", "sqp": "filterSQP", "ampl:snopt": "SNOPT"}


def canonical(solver: str) -> str:
    return "ampl:snopt" if solver == "snopt" else solver


def label(solver: str) -> str:
    """The name of the solver that really runs, as the paper's tables would print it."""
    return _LABELS.get(canonical(solver), solver)


def executable(solver: str) -> Path | None:
    """An AMPL solver's program: a path, on the PATH, or installed by pip beside this Python."""
    folders = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
    found = shutil.which(canonical(solver).removeprefix("ampl:"), path=folders)
    return None if found is None else Path(found)


def require(solver: str) -> None:
    """Raise InputError if the solver needs a program that is not installed."""
    name = canonical(solver)
    if not name.startswith("ampl:") or executable(name):
        return
    if name == "ampl:snopt":
        raise InputError(
            "SNOPT needs a licence and is not on the PATH.", "Install it, or use the solver sqp."
        )
    raise InputError(f"No program '{name[5:]}' is on the PATH.", "Install it, or give ampl:PATH.")


def adapter(solver: str) -> Adapter:
    require(solver)
    return cast(Adapter, import_module(f"blbp_cli.solvers.{_MODULES[canonical(solver).partition(':')[0]]}"))


@cache
def version(solver: str) -> str:
    return adapter(solver).version(canonical(solver))
