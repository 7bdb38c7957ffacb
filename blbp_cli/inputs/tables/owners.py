"""Reads a table of entities and their owners."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.inputs.tables.bid_columns import find_roles
from blbp_cli.inputs.tables.frame import with_index
from blbp_cli.inputs.tables.sheet import cell_text, find_table
from blbp_cli.inputs.text import clean_name, fold_name, listing
from blbp_cli.inputs.yaml_value import Value

OPTIONS: dict[str, Callable[[Value], Any]] = {"encoding": Value.text, "sheet": Value.text}
_ROLES = ("owner", "entity")


def read_owner_table(
    path: Path, warnings: list[str], encoding: str | None = None, sheet: str | None = None
) -> list[tuple[Path, int, str, str]]:
    """Each row's file, line, entity and owner."""

    def lacking(header: list[str]) -> list[str]:
        return [role for role in reversed(_ROLES) if role not in find_roles(header, _ROLES)]

    def heading(headers: list[str], _: Any) -> str | None:
        return next(iter(lacking(headers)), None)

    path = with_index(path, heading, values="owner")
    table = find_table(path, lacking, "Head the columns entity and owner.", warnings, encoding, sheet)
    path, columns = table.path, {}
    for role, places in find_roles(table.header, _ROLES).items():
        if len(places) > 1:
            raise InputError(f"Two columns are headed {role}.", "Remove one.", path, table.header_line)
        columns[role] = places[0]
    table.warn_of_unused(columns.values(), "An entity belongs wholly to its one owner.", warnings)
    rows, unowned, spellings, respelt = [], [], dict[str, str](), dict[str, None]()
    for line, row in table.select(columns, _ROLES, warnings).rows:
        if row["entity"] == "":
            raise InputError("The entity is empty.", "Fill it in, or remove the row.", path, line)
        entity = clean_name(cell_text(row["entity"]), path, line)
        if row["owner"] == "":
            unowned.append(f"{entity} (line {line})")
            continue
        written = clean_name(cell_text(row["owner"]), path, line)
        owner = spellings.setdefault(fold_name(written), written)
        if owner != written:
            respelt[f"'{written}' as '{owner}'"] = None
        rows.append((path, line, entity, owner))
    if unowned:
        warnings.append(f"{path}: The owner is empty, so nobody owns {listing(unowned)}.")
    if respelt:
        warnings.append(f"{path}: Letter case or a full stop makes no new owner: read {listing(respelt)}.")
    return rows
