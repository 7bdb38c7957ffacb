"""Maps a MATPOWER case to a market. docs/sources.md gives the mapping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.inputs.cost_curves import blocks_between, read_cost
from blbp_cli.inputs.matlab import read_matrices
from blbp_cli.inputs.node import Node
from blbp_cli.inputs.source import Source
from blbp_cli.market.model import Block, Line, Participant

# Columns of the MATPOWER case format, counted from 0.
BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 2, 3, 5, 8, 9, 10, 11, 12
DC_STATUS, DC_PMIN, DC_PMAX, DC_LOSS0, DC_LOSS1 = 2, 9, 10, 15, 16
ISOLATED = 4
_ISOLATED = "is at an isolated bus"

_UNMODELLED = {
    "dclinecost": "DC line costs",
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "storage": "storage",
    "switch": "switches",
    "busdc": "DC grids",
    "A": "user constraints",
    "N": "user costs",
}


MAX_COST_SEGMENTS = 1000
OPTIONS: dict[str, Callable[[Node], Any]] = {
    "load_value": lambda value: value.number(least=0),
    "cost_segments": lambda value: value.integer(1, MAX_COST_SEGMENTS),
    "pmin": lambda value: value.choice(("keep", "ignore")),
}


def read_matpower(
    path: Path, warnings: list[str], load_value: float = 1000, cost_segments: int = 3, pmin: str = "keep"
) -> Source:
    grid = _Grid(path, load_value)
    grid.add_buses()
    grid.add_generators(cost_segments, pmin == "keep", warnings)
    grid.add_branches()
    grid.add_dc_lines()
    if grid.left_out:
        warnings.append(f"{path}: The DC market model leaves out the file's {', '.join(grid.left_out)}.")
    return grid.source


class _Grid:
    def __init__(self, path: Path, load_value: float) -> None:
        self.path, self.load_value = path, load_value
        self.matrices = read_matrices(path)
        self.source = Source()
        self.in_service: dict[float, bool] = {}
        fields = {name.partition(".")[0] for name, matrix in self.matrices.items() if matrix.text.strip()}
        self.left_out = {what: None for name, what in _UNMODELLED.items() if name in fields}
        for name in ("baseMVA", "bus", "gen", "branch"):
            if name not in self.matrices:
                raise InputError(f"The file has no mpc.{name}.", "Give a MATPOWER case file.", path, 1)

    @contextmanager
    def _at(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(error.cause, error.mend, self.path, line) from None

    def _live(self, names: list[str], status: float, *buses: float) -> bool:
        """Whether a row is part of the market. If not, its entities' names are listed as absent."""
        _require_finite(status=status)
        for bus in buses:
            if bus not in self.in_service:
                raise InputError(f"Bus {bus:g} is not in the bus table.", "Add it, or correct the number.")
        if status > 0 and all(self.in_service[bus] for bus in buses):
            return True
        self.source.absent |= dict.fromkeys(names, _ISOLATED if status > 0 else "is out of service")
        return False

    def add_buses(self) -> None:
        for line, row in self.matrices["bus"].rows(GS + 1):
            with self._at(line):
                number, load = row[BUS_I], row[PD] + row[GS]
                if not number.is_integer() or number in self.in_service:
                    raise InputError(f"Bus number {number:g} is repeated or not whole.", "Renumber the bus.")
                self.in_service[number] = row[BUS_TYPE] != ISOLATED
                if not self.in_service[number]:
                    if load:
                        self.source.absent[f"{'D' if load > 0 else 'I'}{_node(number)}"] = _ISOLATED
                    continue
                _require_finite(Pd=row[PD], Gs=row[GS])
            node = _node(number)
            self.source.nodes.append(node)
            if load > 0:
                blocks = (Block(self.load_value, load),)
                self.source.demands[f"D{node}"] = Participant(f"D{node}", node, blocks, is_load=True)
            elif load < 0:
                self._add(f"I{node}", node, [Block(0.0, -load)], sells=True, forced=True)

    def _add(self, name: str, node: str, blocks: list[Block], *, sells: bool, forced: bool) -> None:
        (self.source.suppliers if sells else self.source.demands)[name] = Participant(
            name, node, tuple(blocks), must_run=(0,) if forced else ()
        )
        if forced:
            first = Block(-self.load_value if sells else self.load_value, blocks[0].quantity)
            self.source.bids[name] = (first, *blocks[1:])

    def add_generators(self, segments: int, keep_pmin: bool, warnings: list[str]) -> None:
        generators = self.matrices["gen"].rows(PMIN + 1)
        costs = self.matrices["gencost"].rows(4, ragged=True) if "gencost" in self.matrices else []
        with self._at(self.matrices.get("gencost", self.matrices["gen"]).line):
            if not costs:
                cause = "The file has no generator costs (mpc.gencost), so there are no offers to clear."
                raise InputError(cause, "Add a cost row for each generator.")
            if len(costs) not in (
                len(generators),
                2 * len(generators),
            ):  # A second set is for reactive power.
                cause = f"There are {len(costs)} cost rows for {len(generators)} generators."
                raise InputError(cause, "Give one row a generator, in the same order.")
        live = []
        for number, ((line, row), cost_row) in enumerate(zip(generators, costs, strict=False), 1):
            with self._at(line):
                if self._live([f"G{number}", f"P{number}"], row[GEN_STATUS], row[GEN_BUS]):
                    live.append((number, line, row, cost_row))

        # No unit can make more than all buyers take, or take more than all sellers make, so twice
        # that total stands in for an infinite limit and is never reached.
        bought = sum(p.blocks[0].quantity for p in self.source.demands.values())
        sold = sum(p.blocks[0].quantity for p in self.source.suppliers.values())
        bought += sum(max(-row[PMIN], 0) for _, _, row, _ in live)
        sold += sum(max(row[PMAX], 0) for _, _, row, _ in live)
        for number, line, row, (cost_line, cost) in live:
            low = min(-2 * sold, row[PMAX]) if row[PMIN] == -math.inf else row[PMIN]
            high = max(2 * bought, low) if row[PMAX] == math.inf else row[PMAX]
            with self._at(line):
                _require_finite(Pmin=low, Pmax=high)
                if low > high:
                    raise InputError(f"Pmin ({low:g}) is above Pmax ({high:g}).", "Correct one of them.")
            if (low, high) != (row[PMIN], row[PMAX]):
                warnings.append(
                    f"{self.path}:{line}: Generator {number} has an infinite limit. It was given the range "
                    f"{low:g} to {high:g}, twice what the rest of the market could trade with it."
                )
            if not keep_pmin:
                low, high = min(low, 0), max(high, 0)
            with self._at(cost_line):
                curve, node = read_cost(cost), _node(row[GEN_BUS])
                if high > 0 or low == 0:
                    blocks = blocks_between(curve, max(low, 0), high, segments)
                    self._add(f"G{number}", node, blocks, sells=True, forced=low > 0)
                if low < 0:
                    blocks = blocks_between(curve, min(high, 0), low, segments)
                    self._add(f"P{number}", node, blocks, sells=False, forced=high < 0)
        dear = [p.name for p in self.source.suppliers.values() if p.blocks[-1].price > self.load_value]
        if dear:
            warnings.append(
                f"{self.path}: {dear[0]} costs more than load_value ({self.load_value:g}), so load is shed "
                "before it runs. Raise `load_value` to serve all load."
            )

    def add_branches(self) -> None:
        base = [value for _, row in self.matrices["baseMVA"].rows(1) for value in row]
        if len(base) != 1 or not 0 < base[0] < math.inf:
            raise InputError(
                "baseMVA is not a number above 0.",
                "Give one, such as 100.",
                self.path,
                self.matrices["baseMVA"].line,
            )
        for number, (line, row) in enumerate(self.matrices["branch"].rows(BR_STATUS + 1), 1):
            with self._at(line):
                if not self._live([f"L{number}"], row[BR_STATUS], row[F_BUS], row[T_BUS]):
                    continue
                _require_finite(x=row[BR_X], ratio=row[TAP], angle=row[SHIFT])
                if not row[RATE_A] >= 0:
                    raise InputError(f"rateA is {row[RATE_A]:g}.", "Give the limit in MW, or 0 for none.")
            self.source.lines[f"L{number}"] = Line(
                f"L{number}",
                _node(row[F_BUS]),
                _node(row[T_BUS]),
                capacity=row[RATE_A] or math.inf,
                reactance=row[BR_X] * (row[TAP] or 1),
                phase_shift=math.radians(row[SHIFT]) * base[0],  # Per-unit reactance times a flow in MW.
            )
            if row[BR_R]:
                self.left_out["losses"] = None
            if any(0 < abs(limit) < 360 for limit in row[ANGMIN : ANGMAX + 1]):
                self.left_out["angle limits"] = None

    def add_dc_lines(self) -> None:
        rows = self.matrices["dcline"].rows(DC_PMAX + 1) if "dcline" in self.matrices else []
        for number, (line, row) in enumerate(rows, 1):
            low, high = row[DC_PMIN], row[DC_PMAX]
            capacity = max(abs(low), abs(high))
            with self._at(line):
                if not self._live([f"DC{number}"], row[DC_STATUS], row[F_BUS], row[T_BUS]):
                    continue
                if not low <= high or (math.isinf(capacity) and {low, -high} - {0, -math.inf}):
                    cause = f"The DC line's range of {low:g} to {high:g} cannot be used."
                    raise InputError(cause, "Give Pmin ≤ Pmax, and pair an infinite limit with 0 or another.")
            low, high = (
                math.copysign(1, end) if abs(end) == capacity else end / capacity for end in (low, high)
            )
            ends = _node(row[F_BUS]), _node(row[T_BUS])
            self.source.lines[f"DC{number}"] = Line(
                f"DC{number}", *ends, capacity, (low, high) if capacity else (-1, 1)
            )
            if any(row[DC_LOSS0 : DC_LOSS1 + 1]):
                self.left_out["losses"] = None


def _node(bus: float) -> str:
    return str(int(bus))


def _require_finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise InputError(f"{name} is {value:g}.", "Give a finite number.")
