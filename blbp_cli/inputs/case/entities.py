"""Reads the entities and bids that a case file writes out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from blbp_cli.errors import suggest
from blbp_cli.inputs.yaml_value import Value
from blbp_cli.market.model import (
    DEFAULT_NODE,
    Bid,
    Block,
    Contract,
    Line,
    Market,
    Participant,
    Schedule,
    Storage,
)
from blbp_cli.market.paths import STORAGE_FIELDS, Target, require_fit

_BLOCK_KEYS = ("price", "quantity")
_TRUE_BLOCK_KEYS = (*_BLOCK_KEYS, "must_run")


def read_participant(name: str, value: Value, imported: Participant | None) -> Participant:
    """A supplier or demand. Keys that are left out come from `imported`, if a data file has it."""
    fields = value.fields(("node", "blocks"), required=() if imported else ("blocks",))
    participant = imported or Participant(name, DEFAULT_NODE, ())
    if "node" in fields:
        participant = replace(participant, node=fields["node"].name())
    if "blocks" in fields:
        items = fields["blocks"].items()
        blocks = tuple(_block(item, None) for item in items)
        if not blocks:
            raise fields["blocks"].error(f"{name} has no blocks.", "Add one: `- {price: 25, quantity: 100}`.")
        participant = replace(
            participant, blocks=blocks, must_run=tuple(at for at, item in enumerate(items) if _must_run(item))
        )
    return participant


def _block(value: Value, true: Block | None) -> Block:
    fields = value.fields(_BLOCK_KEYS) if true else value.fields(_TRUE_BLOCK_KEYS, required=_BLOCK_KEYS)
    price, quantity = true or (0.0, 0.0)
    return Block(
        fields["price"].number() if "price" in fields else price,
        fields["quantity"].number(least=0) if "quantity" in fields else quantity,
    )


def _must_run(block: Value) -> bool:
    flag = block.fields(_TRUE_BLOCK_KEYS).get("must_run")
    return flag is not None and flag.boolean()


def read_contract(name: str, value: Value) -> Contract:
    fields = value.fields(("node", "quantity", "price"), required=("quantity", "price"))
    place = fields["node"].name() if "node" in fields else DEFAULT_NODE
    return Contract(name, place, fields["quantity"].number(), fields["price"].number())


def read_line(name: str, value: Value, imported: Line | None, warnings: list[str]) -> Line:
    keys = ("from", "to", "capacity", "one_way", "reactance")
    fields = value.fields(keys, required=() if imported else ("from", "to"))
    line = imported or Line(name, "", "")
    if "from" in fields:
        line = replace(line, source=fields["from"].name())
    if "to" in fields:
        line = replace(line, target=fields["to"].name())
    if line.source == line.target:
        raise value.error(f"{name} runs from {line.source} to itself.", "Name two different nodes.")
    if "capacity" in fields:
        line = replace(line, capacity=fields["capacity"].limit())
    if "one_way" in fields:
        line = replace(line, flow_range=(0.0 if fields["one_way"].boolean() else -1.0, 1.0))
    if given := fields.get("reactance"):
        reactance = None if given.is_null and given.content != "" else given.number()
        if reactance == 0:
            raise given.error(
                f"{name} has a reactance of 0.", "Give its value, or remove the key for a link."
            )
        if reactance is not None and reactance < 0:
            warnings.append(
                given.remark(f"{name} has a negative reactance, as only a series capacitor does.")
            )
        line = replace(line, reactance=reactance)
    return line


def read_storage(name: str, value: Value, imported: Storage | None, warnings: list[str]) -> Storage:
    fields = value.fields(
        ("node", *STORAGE_FIELDS, "cyclic"), required=() if imported else ("power", "energy")
    )
    terms: dict[str, Any] = {}
    for key, given in fields.items():
        if key in ("node", "cyclic"):
            terms[key] = given.name() if key == "node" else given.boolean()
        elif key in ("final", "charge_power") and given.is_null and given.content != "":
            terms[key] = None
        else:
            with given.blamed():
                terms[key] = require_fit(Target("storage", name, key), given.number(), f"{name}'s {key}")
    storage = replace(imported or Storage(name, DEFAULT_NODE, 0.0, 0.0), **terms)
    if storage.cyclic and (unused := [key for key in ("initial", "final") if terms.get(key)]):
        text = f"{name} is cyclic, so it chooses its own start, and `{'` and `'.join(unused)}` is not used."
        warnings.append(fields[unused[0]].remark(text))
    return storage


def read_bid(name: str, value: Value, market: Market, warnings: list[str]) -> Bid:
    if name not in market.entities:
        raise value.error(f"There is a bid for an unknown entity '{name}'.", suggest(name, market.entities))
    entity = market.entities[name]
    bid: Bid
    if isinstance(entity, Contract):
        raise value.error(f"{name} is a contract, which submits no bid.", "Change it under `contracts`.")
    if isinstance(entity, Storage):
        amounts = value.fields(("charge", "discharge"))
        return Schedule(
            *(amounts[k].number(least=0) if k in amounts else 0.0 for k in ("charge", "discharge"))
        )
    if isinstance(entity, Line):
        bid = value.fields(("capacity",), required=("capacity",))["capacity"].limit()
        overstated = bid > entity.capacity
    else:
        items = value.items()
        if len(items) != len(entity.blocks):
            cause = f"{name} has {len(entity.blocks)} block(s), but its bid has {len(items)}."
            raise value.error(cause, "Give one {price, quantity} for each block; quantity 0 withholds one.")
        bid = tuple(map(_block, items, market.truthful_blocks(entity)))
        for at in entity.must_run:
            if bid[at].quantity != entity.blocks[at].quantity:
                remark = f"Block {at + 1} of {name} must run, so it is submitted whole, not as bid here."
                warnings.append(items[at].remark(remark))
        overstated = any(b.quantity > true.quantity for b, true in zip(bid, entity.blocks, strict=True))
    if overstated:
        warnings.append(value.remark(f"{name} submits more than its true quantity, and is cleared on that."))
    return bid
