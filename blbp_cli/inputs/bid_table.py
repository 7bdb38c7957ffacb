"""Reads a table with one block a row."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.inputs.node import Node
from blbp_cli.inputs.sheet import read_sheet
from blbp_cli.inputs.source import Source
from blbp_cli.inputs.text import clean_name, fold_key
from blbp_cli.market.model import DEFAULT_NODE, Block, Participant

_REQUIRED = ("entity", "side", "price", "quantity")


def _column(header: str) -> str | None:
    """Headers may carry a unit, as in `Price (€/MWh)`."""
    name = fold_key(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", header))
    return name if name in (*_REQUIRED, "node") else None


OPTIONS: dict[str, Callable[[Node], Any]] = {
    "decimal": Node.decimal_mark,
    "encoding": Node.text,
    "sheet": Node.text,
}


def read_bid_table(
    path: Path,
    warnings: list[str],
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Source:
    table = read_sheet(path, _column, _REQUIRED, warnings, encoding, sheet)
    cells = [row[column] for _, row in table.rows for column in ("price", "quantity")]
    plain_csv = table.delimiter == "," and not any("," in str(cell) for cell in cells)
    numbers = table.numbers(("price", "quantity"), decimal, usual="." if plain_csv else None)
    has_nodes = any(row.get("node", "") != "" for _, row in table.rows)

    entities: dict[str, tuple[str, str, int, list[Block]]] = {}
    for (line, row), (price, quantity) in zip(table.rows, numbers, strict=True):
        for column in ("entity", "node") if has_nodes else ("entity",):
            if row[column] == "":
                raise InputError(f"The {column} is empty.", "Fill it in on every row.", path, line)
        name = clean_name(table.text(row["entity"]), path, line)
        node = clean_name(table.text(row["node"]), path, line) if has_nodes else DEFAULT_NODE
        side = table.text(row["side"]).casefold()
        if side not in ("sell", "buy"):
            raise InputError(f"Unknown side '{row['side']}'.", "Write sell or buy.", path, line)
        if quantity < 0:
            cause = f"The quantity {row['quantity']} is negative."
            raise InputError(cause, "Give 0 or more; the side says which way it goes.", path, line)
        first_side, first_node, first_line, blocks = entities.setdefault(name, (side, node, line, []))
        if (side, node) != (first_side, first_node):
            earlier = f"to {first_side} at {first_node} on line {first_line}"
            cause = f"{name} is to {side} at {node} here, but {earlier}."
            raise InputError(
                cause, "An entity has one side and one node: give each its own name.", path, line
            )
        blocks.append(Block(price, quantity))

    source = Source()
    spellings: dict[str, str] = {}
    for name, (side, node, line, blocks) in entities.items():
        (source.suppliers if side == "sell" else source.demands)[name] = Participant(
            name, node, tuple(blocks)
        )
        source.places[name] = f"{path}:{line}"
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            warnings.append(
                f"{path}:{line}: '{name}' and '{first}' differ in letter case, so they are two entities."
            )
    return source
