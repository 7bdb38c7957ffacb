"""Reads the solver settings that case and experiment files share."""

from __future__ import annotations

from typing import Any

from blbp_cli.case import STARTS, Homotopy, Settings, name_firm
from blbp_cli.inputs.yaml_value import Node
from blbp_cli.market.model import Market

MAX_HOMOTOPY_STEPS = 10_000


def solver_name(text: str) -> str:
    """A solver's name in lower case. An AMPL program keeps its own spelling."""
    kind, colon, program = text.strip().partition(":")
    return kind.casefold() + colon + program.strip()


def read_solver(node: Node) -> str:
    with node.blamed():
        return Settings(solver=solver_name(node.text())).solver


def read_homotopy(node: Node) -> Homotopy | None:
    """A schedule, true for the paper's schedule, or false for none."""
    if isinstance(node.value, str):
        return Homotopy() if not node.is_null and node.value != "none" and node.boolean() else None
    values: dict[str, Any] = {
        key: value.integer(1, MAX_HOMOTOPY_STEPS) if key == "steps" else value.number()
        for key, value in node.fields(("mu", "rho", "steps")).items()
    }
    with node.blamed():
        return Homotopy(**values)


def read_settings(fields: dict[str, Node]) -> dict[str, Any]:
    """The settings that are given, each checked, as arguments for `Settings`."""
    values: dict[str, Any] = {}
    for key, node in fields.items():
        if key == "solver":
            values[key] = read_solver(node)
        elif key == "start" and isinstance(node.value, dict):
            values |= {"start": "random", "seed": node.fields(("random",), ("random",))["random"].integer()}
        elif key == "start":
            values[key] = node.choice(STARTS)
        elif key == "seed":
            values[key] = node.integer()
        elif key == "homotopy":
            values[key] = read_homotopy(node)
        elif key in ("time_limit", "gap", "price_tick", "quantity_tick") and not node.is_null:
            values[key] = node.number()
        with node.blamed():
            Settings(**values)
    return values


def read_firm(node: Node, market: Market) -> tuple[str, ...]:
    """A list of entities, or their names joined by commas."""
    names: list[str] = []
    for item in node.items():
        with item.blamed():
            names += name_firm(item.name(), market)
    with node.blamed():
        return name_firm(names, market)
