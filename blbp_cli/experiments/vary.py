"""Changes one number of a case, which a dotted path names."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from blbp_cli.case import Case, Homotopy
from blbp_cli.errors import InputError, suggest
from blbp_cli.inputs.text import fold_key
from blbp_cli.market.model import Block, Line, Market, Participant

SOURCE_PATHS = ("matpower.load_value", "matpower.cost_segments", "omie.period")
"""These change how a data file is read, so the reader applies them."""
_SETTINGS = ("gap", "time_limit", "seed", "price_tick", "quantity_tick")
_SCHEDULE = ("homotopy.mu", "homotopy.rho", "homotopy.steps")
_RULES = ("rules.price_cap", "rules.price_floor")
_EXAMPLES = "Paths look like lines.T.capacity, suppliers.S1.blocks.0.price, rules.price_cap or demand_scale."
_BLOCK_PATH = re.compile(r"(?:blocks)?[.\[]?([0-9]{1,9}|\*)\]?\.(price|quantity)")


def vary(case: Case, path: str, value: float) -> Case:
    """Raises InputError if the path names no number of this case, or if the value does not suit it."""
    key, market = fold_key(path), case.market
    if key in _SETTINGS or key in _SCHEDULE:
        name = key.rpartition(".")[2]
        if name in ("seed", "steps") and not value.is_integer():
            raise InputError(f"{path} is {value:g}.", "Give whole numbers.")
        change: dict[str, Any] = {name: int(value) if name in ("seed", "steps") else value}
        if key in _SCHEDULE:
            change = {"homotopy": replace(case.settings.homotopy or Homotopy(), **change)}
        return replace(case, settings=replace(case.settings, **change))
    if key in _RULES:
        limit: dict[str, Any] = {key.removeprefix("rules."): value}
        return replace(case, market=replace(market, rules=replace(market.rules, **limit)))
    if key == "demand_scale":
        return replace(case, market=_scale_demand(market, _not_negative(path, value)))
    group, _, rest = path.partition(".")
    if fold_key(group) not in ("suppliers", "demands", "lines", "bids"):
        near = suggest(key, (*SOURCE_PATHS, *_SETTINGS, *_SCHEDULE, *_RULES, "demand_scale"))
        raise InputError(
            f"'{path}' names no number of the case.", near if near.startswith("Did") else _EXAMPLES
        )
    return replace(case, market=_vary_entity(market, fold_key(group), rest, value))


def check_rules(market: Market) -> None:
    cap, floor = market.rules.price_cap, market.rules.price_floor
    if cap is not None and floor is not None and floor > cap:
        raise InputError(f"price_floor ({floor:g}) is above price_cap ({cap:g}).", "Narrow the varied range.")


def unit_of(path: str, market: Market) -> str:
    if re.search("(price|price_cap|price_floor|load_value|price_tick)$", path):
        return market.units.price
    return market.units.quantity if re.search("(quantity|capacity|quantity_tick)$", path) else ""


def _not_negative(what: str, value: float) -> float:
    if value < 0:
        raise InputError(f"The value {value:g} for {what} is negative.", "Give 0 or more.")
    return value


def _scale_demand(market: Market, scale: float) -> Market:
    def scaled(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
        return tuple(Block(price, float(f"{quantity * scale:.15g}")) for price, quantity in blocks)

    buyers = {demand.name for demand in market.demands}
    bids = {
        n: scaled(bid) if n in buyers and isinstance(bid, tuple) else bid for n, bid in market.bids.items()
    }
    return replace(
        market, demands=tuple(replace(d, blocks=scaled(d.blocks)) for d in market.demands), bids=bids
    )


def _vary_entity(market: Market, group: str, rest: str, value: float) -> Market:
    members = (
        market.entities if group == "bids" else {entity.name: entity for entity in getattr(market, group)}
    )
    # A name may hold dots itself, so the longest that fits is meant.
    ends = [match.start() for match in re.finditer(r"[.\[]", rest) if rest[: match.start()] in members]
    if not ends:
        name = rest.partition(".")[0]
        cause = f"'{group}.{rest}' names no number of an entity in {group}."
        raise InputError(cause, _EXAMPLES if name in members else suggest(name, members))
    entity, field = members[rest[: ends[-1]]], rest[ends[-1] :].removeprefix(".").casefold()
    submitted = market.submitted_bid(entity.name)
    if isinstance(entity, Line) and not isinstance(submitted, tuple):
        changed: Line | Participant = entity
        if field == "capacity" and group == "bids":
            submitted = _not_negative("a capacity", value)
        elif field == "capacity":
            changed = replace(entity, capacity=_not_negative("a capacity", value))
            submitted = _following(submitted, entity.capacity, value, is_limit=True)
        elif field == "reactance" and group == "lines" and value:
            changed = replace(entity, reactance=value)
        else:
            raise InputError(
                f"{entity.name}'s {field} cannot be {value:g}.",
                "Vary its capacity, or a reactance that is not 0.",
            )
    elif isinstance(entity, Participant) and isinstance(submitted, tuple):
        changed, submitted = _vary_blocks(entity, submitted, field, value, only_bid=group == "bids")
    if group != "bids":
        members = {**members, entity.name: changed}
        regrouped: dict[str, Any] = {group: tuple(members.values())}
        market = replace(market, **regrouped)
    if group == "bids" or entity.name in market.bids:
        market = replace(market, bids={**market.bids, entity.name: submitted})
    return market


def _following(submitted: float, old: float, new: float, *, is_limit: bool) -> float:
    """A bid that was the truth stays the truth, and a quantity within the truth stays within it."""
    return new if submitted == old else min(submitted, new) if is_limit and submitted < old else submitted


def _vary_blocks(
    entity: Participant, submitted: tuple[Block, ...], field: str, value: float, *, only_bid: bool
) -> tuple[Participant, tuple[Block, ...]]:
    match, count = _BLOCK_PATH.fullmatch(field), len(entity.blocks)
    if match is None or (match[1] != "*" and int(match[1]) >= count):
        mend = f"Write blocks.N.price or blocks.N.quantity, with N from 0 to {count - 1}, or * for all."
        raise InputError(f"{entity.name} has no '{field}'.", mend)
    what = match[2]
    if what == "quantity":
        _not_negative("a quantity", value)
    true, bid = list(entity.blocks), list(submitted)
    for at in range(count) if match[1] == "*" else [int(match[1])]:
        follows = _following(
            getattr(bid[at], what), getattr(true[at], what), value, is_limit=what == "quantity"
        )
        bid[at] = bid[at]._replace(**{what: value if only_bid else follows})
        true[at] = true[at]._replace(**{what: value})
    return replace(entity, blocks=tuple(true)), tuple(bid)
