"""A case: a market, the firm in it, and how to solve for the firm's bids."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from blbp_cli.errors import InputError, suggest
from blbp_cli.market.model import Market
from blbp_cli.market.periods import Periods

EXACT_SOLVERS = ("global", "kkt")
SOLVERS = (*EXACT_SOLVERS, "ipopt", "sqp", "snopt")
STARTS = ("zero", "ones", "marginal", "random")


def _require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}.", "Give a finite number above 0.")


@dataclass(frozen=True)
class Homotopy:
    """The duality gaps of the paper's section 6.1: mu, mu·rho, mu·rho², … for `steps` problems."""

    mu: float = 1.0
    rho: float = 0.5
    steps: int = 21

    def __post_init__(self) -> None:
        _require_positive("The homotopy's mu", self.mu)
        if not 0 < self.rho < 1:
            raise InputError(f"The homotopy's rho is {self.rho:g}.", "Give a number between 0 and 1.")
        if self.steps < 1:
            raise InputError(f"The homotopy has {self.steps} steps.", "Give at least 1.")

    @property
    def gaps(self) -> list[float]:
        return [self.mu * self.rho**step for step in range(self.steps)]


@dataclass(frozen=True)
class Settings:
    """How to solve. `start`, `seed` and `homotopy` steer local solvers; `gap` steers exact ones."""

    solver: str = "global"
    start: str = "marginal"
    seed: int = 0
    homotopy: Homotopy | None = None
    time_limit: float | None = None
    gap: float = 1e-6
    price_tick: float | None = None
    quantity_tick: float | None = None

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS and not (self.solver.startswith("ampl:") and self.solver[5:]):
            raise InputError(
                f"Unknown solver '{self.solver}'.", suggest(self.solver, (*SOLVERS, "ampl:NAME"))
            )
        if self.start not in STARTS:
            raise InputError(f"Unknown start '{self.start}'.", suggest(self.start, STARTS))
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}.", "Give a whole number from 0 up.")
        if not 0 <= self.gap < math.inf:
            raise InputError(f"The gap is {self.gap:g}.", "Give a fraction from 0 up, such as 1e-6.")
        _require_positive("The time limit", self.time_limit)
        _require_positive("The price tick", self.price_tick)
        _require_positive("The quantity tick", self.quantity_tick)

    @property
    def is_exact(self) -> bool:
        return self.solver in EXACT_SOLVERS


@dataclass(frozen=True)
class Case:
    """What a case file holds. `warnings` are its reader's remarks, for the caller to show."""

    market: Market
    firm: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    name: str = ""
    path: Path | None = None
    warnings: tuple[str, ...] = ()
    periods: Periods | None = None
    """None for a case with one period. Otherwise `market` only names the entities of all the periods."""


def name_firm(names: str | Iterable[str], market: Market) -> tuple[str, ...]:
    """The entities in a list, or in one text with commas between them. Raises InputError on others."""
    if isinstance(names, str):
        whole = _plain(names)
        known = whole in market.entities or whole in market.aliases or whole in market.absent
        names = [names] if known else filter(str.strip, names.split(","))
    firm: dict[str, None] = {}
    for name in map(_plain, names):
        for entity in _meant_by(name, market):
            if entity in firm:
                also = "" if entity == name else f", once as '{name}'"
                raise InputError(f"The firm names '{entity}' twice{also}.", "Remove one.")
            firm[entity] = None
    return tuple(firm)


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip())


def _meant_by(name: str, market: Market) -> list[str]:
    if name in market.entities:
        return [name]
    if entities := [entity for entity in market.aliases.get(name, ()) if entity in market.entities]:
        return entities
    if name in market.absent:
        raise InputError(f"The firm names '{name}', which {market.absent[name]}.", "Leave it out.")
    others = [alias for alias in market.aliases if alias != name]
    raise InputError(
        f"The firm names an unknown entity '{name}'.", suggest(name, [*market.entities, *others])
    )
