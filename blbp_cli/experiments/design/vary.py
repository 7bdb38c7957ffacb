"""Changes the numbers of a case that dotted paths name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from blbp_cli.case import Case, Homotopy
from blbp_cli.errors import InputError, suggest
from blbp_cli.experiments.design.experiment_file import Variation
from blbp_cli.inputs.text import fold_key
from blbp_cli.market.model import Block, Contract, Entity, Line, Market, Participant

SOURCE_PATHS = ("matpower.load_value", "matpower.cost_segments", "omie.period")
"""These change how a data file is read, so the reader applies them."""
_SETTINGS = ("gap", "time_limit", "seed", "price_tick", "quantity_tick")
SCHEDULE_PATHS = ("homotopy.mu", "homotopy.rho", "homotopy.steps")
_RULES = ("rules.price_cap", "rules.price_floor")
_GROUPS = ("suppliers", "demands", "lines", "contracts", "bids")
_EXAMPLES = "Paths look like lines.T.capacity, suppliers.S1.blocks.0.price, rules.price_cap or demand_scale."
_BLOCK_PATH = re.compile(r"(?:blocks)?[.\[]?([0-9]{1,9}|\*)\]?\.(price|quantity)")


class _Target(NamedTuple):
    """What a path names, however it is spelled."""

    group: str
    """Empty for a number that is no entity's."""
    name: str
    field: str
    blocks: tuple[int, ...] = ()


def vary_all(case: Case, pairs: Sequence[tuple[Variation, float]]) -> Case:
    """The case in which each path has its value. No path undoes another, whatever their order."""
    chosen: dict[_Target, tuple[Variation, float]] = {}
    for variation, value in pairs:
        with variation.place.blamed():
            target = _target(variation.path, case.market)
            if target in chosen:
                cause = f"'{variation.path}' and '{chosen[target][0].path}' name the same number."
                raise InputError(cause, "Keep one, and list all the values under it.")
        chosen[target] = variation, value
    given = case.market.bids
    # Bids follow the truth, one block is an exception to all blocks, and a scale applies to what results.
    for target in sorted(
        chosen, key=lambda t: (t.field == "demand_scale", t.group == "bids", -len(t.blocks))
    ):
        variation, value = chosen[target]
        with variation.place.blamed():
            case = case if target.field in SOURCE_PATHS else vary(case, variation.path, value)
    with pairs[-1][0].place.blamed():
        _check_rules(case.market)
    new_bids = [target for target in chosen if target.group == "bids" and target.name not in given]
    return replace(case, market=_price_must_run(case.market, new_bids)) if new_bids else case


def vary(case: Case, path: str, value: float) -> Case:
    """Raises InputError if the path names no number of this case, or if the value does not suit it."""
    key, market = fold_key(path), case.market
    if key in _SETTINGS or key in SCHEDULE_PATHS:
        name = key.rpartition(".")[2]
        if name in ("seed", "steps") and not value.is_integer():
            raise InputError(f"{path} is {value:g}.", "Give whole numbers.")
        change: dict[str, Any] = {name: int(value) if name in ("seed", "steps") else value}
        if key in SCHEDULE_PATHS:
            change = {"homotopy": replace(case.settings.homotopy or Homotopy(), **change)}
        return replace(case, settings=replace(case.settings, **change))
    if key in _RULES:
        limit: dict[str, Any] = {key.removeprefix("rules."): value}
        return replace(case, market=replace(market, rules=replace(market.rules, **limit)))
    if key == "demand_scale":
        return replace(case, market=_scale_demand(market, _not_negative(path, value)))
    return replace(case, market=_vary_entity(market, _target(path, market), value))


def _target(path: str, market: Market) -> _Target:
    key, plain = fold_key(path), (*SOURCE_PATHS, *_SETTINGS, *SCHEDULE_PATHS, *_RULES, "demand_scale")
    if key in plain:
        return _Target("", "", key)
    group, rest = key.partition(".")[0], path.partition(".")[2]
    if group not in _GROUPS:
        near = suggest(key, plain)
        raise InputError(
            f"'{path}' names no number of the case.", near if near.startswith("Did") else _EXAMPLES
        )
    members = market.entities if group == "bids" else {e.name: e for e in getattr(market, group)}
    # A name may hold dots itself, so the longest that fits is meant.
    ends = [match.start() for match in re.finditer(r"[.\[]", rest) if rest[: match.start()] in members]
    if not ends:
        name = rest.partition(".")[0]
        if name in market.absent and name not in market.entities:
            raise InputError(f"'{path}' names {name}, which {market.absent[name]}.", "Leave it out.")
        cause = f"'{group}.{rest}' names no number of an entity in {group}."
        raise InputError(cause, _EXAMPLES if name in members else suggest(name, members))
    entity, field = members[rest[: ends[-1]]], rest[ends[-1] :].removeprefix(".").casefold()
    if not isinstance(entity, Participant):
        return _Target(group, entity.name, field)
    match, count = _BLOCK_PATH.fullmatch(field), len(entity.blocks)
    if match is None or (match[1] != "*" and int(match[1]) >= count):
        mend = f"Write blocks.N.price or blocks.N.quantity, with N from 0 to {count - 1}, or * for all."
        raise InputError(f"{entity.name} has no '{field}'.", mend)
    blocks = tuple(range(count)) if match[1] == "*" else (int(match[1]),)
    if (group, match[2]) == ("bids", "quantity"):
        blocks = tuple(at for at in blocks if at not in entity.must_run)
        if not blocks:
            cause = f"'{path}' names only must-run blocks, which are submitted whole."
            raise InputError(cause, "Vary their true quantity.")
    return _Target(group, entity.name, match[2], blocks)


def _check_rules(market: Market) -> None:
    cap, floor = market.rules.price_cap, market.rules.price_floor
    if cap is not None and floor is not None and floor > cap:
        raise InputError(f"price_floor ({floor:g}) is above price_cap ({cap:g}).", "Narrow the varied range.")


def unit_of(path: str, market: Market) -> str:
    path = fold_key(path)
    if re.search("(price|price_cap|price_floor|load_value|price_tick)$", path):
        return market.units.price
    return market.units.rate if re.search("(quantity|capacity|quantity_tick)$", path) else ""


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


def _vary_entity(market: Market, target: _Target, value: float) -> Market:
    entity, group, name = market.entities[target.name], target.group, target.name
    bid = market.bids.get(name)
    changed: Entity
    if isinstance(entity, Contract):
        if group == "bids" or target.field not in ("quantity", "price"):
            cause = "submits no bid" if group == "bids" else f"has no '{target.field}'"
            mend = f"Vary contracts.{name}.quantity or contracts.{name}.price."
            raise InputError(f"The contract {name} {cause}.", mend)
        term: dict[str, Any] = {target.field: value}
        changed = replace(entity, **term)
    elif isinstance(entity, Line):
        reported = bid if isinstance(bid, float | int) else entity.capacity
        changed, bid = _vary_line(entity, reported, target, value)
    else:
        assert isinstance(entity, Participant)
        changed, bid = _vary_blocks(entity, bid if isinstance(bid, tuple) else entity.blocks, target, value)
    if group != "bids":
        regrouped: dict[str, Any] = {
            group: tuple(changed if member is entity else member for member in getattr(market, group))
        }
        market = replace(market, **regrouped)
    if bid is not None and (group == "bids" or name in market.bids):
        market = replace(market, bids={**market.bids, name: bid})
    return market


def _vary_line(line: Line, reported: float, target: _Target, value: float) -> tuple[Line, float]:
    if target.field == "capacity":
        _not_negative("a capacity", value)
        follows = _following(reported, line.capacity, value, is_limit=True)
        return replace(line, capacity=value), value if target.group == "bids" else follows
    if target.field == "reactance" and target.group == "lines" and value:
        return replace(line, reactance=value), reported
    raise InputError(
        f"{line.name}'s {target.field} cannot be {value:g}.",
        "Vary its capacity, or a reactance that is not 0.",
    )


def _following(submitted: float, old: float, new: float, *, is_limit: bool) -> float:
    """A bid that was the truth stays the truth, and a quantity within the truth stays within it."""
    return new if submitted == old else min(submitted, new) if is_limit and submitted < old else submitted


def _vary_blocks(
    entity: Participant, submitted: tuple[Block, ...], target: _Target, value: float
) -> tuple[Participant, tuple[Block, ...]]:
    what = target.field
    if what == "quantity":
        _not_negative("a quantity", value)
    true, bid = list(entity.blocks), list(submitted)
    for at in target.blocks:
        offered = getattr(bid[at], what)
        if target.group == "bids":
            offered = value
        elif at not in entity.must_run:
            offered = _following(offered, getattr(true[at], what), value, is_limit=what == "quantity")
        elif what == "quantity":  # A must-run block goes in whole, at a price that is not its cost.
            offered = value
        bid[at], true[at] = bid[at]._replace(**{what: offered}), true[at]._replace(**{what: value})
    return replace(entity, blocks=tuple(true)), tuple(bid)


def _price_must_run(market: Market, new_bids: list[_Target]) -> Market:
    """A new bid starts from the truth. Its must-run blocks go back to the floor (a demand's: the cap)."""
    bids = dict(market.bids)
    priced = {(target.name, at) for target in new_bids if target.field == "price" for at in target.blocks}
    for name in {target.name for target in new_bids}:
        entity, bid = market.entities[name], bids[name]
        if isinstance(entity, Participant) and isinstance(bid, tuple) and entity.must_run:
            usual = market.price_floor if entity in market.suppliers else market.price_cap
            bids[name] = tuple(
                block._replace(price=usual) if at in entity.must_run and (name, at) not in priced else block
                for at, block in enumerate(bid)
            )
    return replace(market, bids=bids)
