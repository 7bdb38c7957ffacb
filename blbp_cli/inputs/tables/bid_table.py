"""Reads a table of bids, as one source for each of its periods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.inputs.source import Source
from blbp_cli.inputs.tables import bid_curves
from blbp_cli.inputs.tables.aemo import join_bands
from blbp_cli.inputs.tables.bid_columns import (
    ROLES,
    SIDES,
    Columns,
    Layout,
    find_column,
    find_roles,
    lacking,
    read_layout,
)
from blbp_cli.inputs.tables.bid_periods import in_order, period_lengths
from blbp_cli.inputs.tables.bid_rows import Offer, RowReader
from blbp_cli.inputs.tables.frame import with_index
from blbp_cli.inputs.tables.sheet import Table, cell_text, find_table
from blbp_cli.inputs.tables.timeline import limit_periods
from blbp_cli.inputs.tables.units import words
from blbp_cli.inputs.text import fold_key, fold_word, listing
from blbp_cli.inputs.yaml_value import Value
from blbp_cli.market.model import Participant, Units

_NAME_THEM = "In the case file, `bid_table: {file: …, columns: {entity: DUID, …}}` says what a column holds."
_SELLERS = {"duid", "gen", "generator", "plant", "station"}


def _columns(given: Value) -> Columns:
    columns = {
        role: tuple(item.text() for item in value.items()) for role, value in given.fields(ROLES).items()
    }
    if len(columns.get("period", ())) == 2 and "date" not in columns:
        columns["date"], columns["period"] = columns["period"][:1], columns["period"][1:]
    for role, headers in columns.items():
        if len(headers) > 1 and role not in ("price", "quantity"):
            raise given.error(f"Several columns are named for the {role}.", "Name one.")
    return columns


def _hours(value: Value) -> float:
    if not (hours := value.number(least=0)):
        raise value.error("A period cannot last 0 hours.", "Give its length, such as 0.25.")
    return hours


OPTIONS: dict[str, Callable[[Value], Any]] = {
    "columns": _columns,
    "cumulative": lambda given: "market" if fold_word(given.text()) == "market" else given.boolean(),
    "decimal": Value.decimal_mark,
    "encoding": Value.text,
    "hours": _hours,
    "period": Value.text,
    "sheet": Value.text,
    "side": lambda given: SIDES[given.choice(SIDES)],
    "where": lambda given: {
        key: [item.text() for item in value.items()] for key, value in given.entries().items()
    },
}


@dataclass(frozen=True)
class Options:
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Columns = field(default_factory=dict)
    cumulative: bool | str | None = None
    hours: float | None = None
    side: str | None = None
    where: Mapping[str, list[str]] = field(default_factory=dict)


def read_bid_table(path: Path, warnings: list[str], period: str | None = None, **options: Any) -> Source:
    """All the table's periods in order of time, or those that `period` chooses."""
    periods = read_periods(path, warnings, Options(**options))
    if "" in periods:
        if period is not None:
            mend = "Name its column with `columns: {period: …}`, or choose no period for this file."
            raise InputError(f"The table has no column of periods, so no period '{period}'.", mend, path)
        source = periods[""]
    else:
        everyone = {name for other in periods.values() for name in other.places}
        periods = in_order(path, periods, period)
        source = Source.of_periods(periods) if len(periods) > 1 or period is None else periods.popitem()[1]
        source.absent |= dict.fromkeys(everyone - source.places.keys(), "has no bid in this period")
    for entities, kind, side in ((source.demands, "demand", "buy"), (source.suppliers, "supply", "sell")):
        if not entities:
            text = f"The table has no {kind}: no row is to {side}. Nothing trades unless the case adds some."
            warnings.append(f"{path}: {text}")
    return source


def read_periods(path: Path, warnings: list[str], options: Options) -> dict[str, Source]:
    """Every period by name, in the file's order. A table without periods has one, named ''."""
    is_header = partial(lacking, columns=options.columns)
    mend = f"Head the columns entity, side, price, quantity. {_NAME_THEM}"
    table = find_table(
        with_index(path, _index_role), is_header, mend, warnings, options.encoding, options.sheet, join_bands
    )
    layout = read_layout(table, options.columns)
    table = _one_market(table, layout, options, warnings)
    reader = RowReader(table, layout, warnings)
    offers = list(reader.offers(options.side or _default_side(table, layout, warnings), options.decimal))
    if not offers:
        raise InputError("No row holds a quantity.", "Fill in the bands.", path, table.header_line)
    _warn_of_columns(table, layout, options, warnings)
    names, owners = _entities(path, offers, warnings)
    periods: dict[str, list[Offer]] = {}
    for offer in offers:
        periods.setdefault(offer.period, []).append(offer)
    limit_periods(len(periods), path)
    if banded := len({step.price.band for step in layout.steps}) > 1:
        _warn_of_second_bids(path, offers, warnings)
    periods = _as_steps(path, periods, options.cumulative, banded, warnings)
    lengths = period_lengths(table, layout, periods, options.hours, warnings)
    units = Units(price=f"{reader.currency}/MWh", money=reader.currency) if reader.currency else None

    sources = {}
    for period, held in periods.items():
        source = sources[period] = Source(
            units=units, hours=lengths[period], line=min(offer.line for offer in held)
        )
        for key, curve in bid_curves.by_entity(held).items():
            name, first = names[key], curve[0]
            blocks = bid_curves.blocks(path, curve, source.hours or 1.0)
            group = source.suppliers if first.side == "sell" else source.demands
            group[name] = Participant(name, first.node, blocks)
            source.places[name] = f"{path}:{first.line}"
            if name in owners:
                source.owners[name] = owners[name]
    return sources


def _index_role(headers: list[str], index: Any) -> str | None:
    """What a DataFrame's index holds, if it has no name."""
    role = "period" if hasattr(index, "hour") else "entity"
    is_free = index.name is None and index.dtype.kind not in "iu" and not find_roles(headers, (role,))
    return role if is_free else None


def _one_market(table: Table, layout: Layout, options: Options, warnings: list[str]) -> Table:
    """The rows that `where` asks for, without other products than energy."""
    filters = {find_column(table, header): values for header, values in options.where.items()}
    if (at := layout.roles.get("product")) is not None and at not in filters:
        filters[at] = ["energy", ""]
        if others := [value for value in table.values(at) if fold_word(value) != "energy"]:
            text = f"Only energy is cleared. Rows whose {table.header[at]} is {listing(others)} are left out."
            warnings.append(f"{table.path}: {text}")
    for at, values in filters.items():
        wanted = set(map(fold_word, values))
        rows = [(line, cells) for line, cells in table.rows if fold_word(cell_text(cells[at])) in wanted]
        if not rows:
            cause = f"No row has the {table.header[at]} {listing(values)}."
            raise InputError(cause, f"Choose from: {listing(table.values(at))}.", table.path)
        table = replace(table, rows=rows)
    at = layout.roles.get("market")
    if at is not None and at not in filters and len(set(map(fold_word, table.values(at)))) > 1:
        header, values = table.header[at], table.values(at)
        mend = (
            f"Choose with `where: {{{header}: {values[0]}}}`, or pool them with `columns: {{market: null}}`."
        )
        cause = f"The column '{header}' holds several markets: {listing(values)}."
        raise InputError(cause, mend, table.path, table.header_line)
    return table


def _default_side(table: Table, layout: Layout, warnings: list[str]) -> str | None:
    if "side" in layout.roles or all(step.side for step in layout.steps):
        return None
    header = table.header[layout.roles["entity"]] if "entity" in layout.roles else ""
    if not _SELLERS.intersection(words(header)):
        mend = "Add one that says sell or buy, name yours with `columns: {side: …}`, or set `side: sell`."
        raise InputError("The header has no column for: side.", mend, table.path, table.header_line)
    warnings.append(f"{table.path}: No column gives the side, so every '{header}' sells. `side:` sets it.")
    return "sell"


def _warn_of_columns(table: Table, layout: Layout, options: Options, warnings: list[str]) -> None:
    used = {amount.at for step in layout.steps for amount in (step.price, step.quantity)}
    used |= {*layout.roles.values(), *(find_column(table, header) for header in options.where)}
    table.warn_of_unused(used, _NAME_THEM, warnings)
    at = layout.roles.get("node")
    if at is None or "node" in options.columns or fold_key(header := table.header[at]) == "node":
        return
    warnings.append(
        f"{table.path}:{table.header_line}: The column '{header}' gives the nodes "
        f"({listing(table.values(at))}), which trade only over the case's `lines`. Confirm that with "
        f"`columns: {{node: {header}}}`, or pool them with `columns: {{node: null}}`."
    )


def _entities(
    path: Path, offers: list[Offer], warnings: list[str]
) -> tuple[dict[tuple[str, str], str], dict[str, str]]:
    """Each curve's name and owner, which are the same in all periods."""
    first: dict[tuple[str, str], Offer] = {}
    owned: dict[str, Offer] = {}
    for offer in offers:
        if (earlier := first.setdefault((offer.entity, offer.side), offer)).node != offer.node:
            cause = f"{offer.entity} is at {offer.node} here, but at {earlier.node} on line {earlier.line}."
            raise InputError(cause, "An entity has one node: give each its own name.", path, offer.line)
        if offer.owner and (earlier := owned.setdefault(offer.entity, offer)).owner != offer.owner:
            cause = (
                f"{offer.entity} has two owners: {offer.owner}, and {earlier.owner} (line {earlier.line})."
            )
            raise InputError(
                cause, "An entity has one owner: give each share its own name.", path, offer.line
            )
    names = {key: key[0] for key in first}
    both = [entity for entity, side in first if side == "buy" and (entity, "sell") in first]
    for entity in both:
        name = names[entity, "buy"] = f"{entity}.buy"
        if clash := first.get((name, "buy")) or first.get((name, "sell")):
            raise InputError(
                f"The name {name} is needed for what {entity} buys.", "Rename it.", path, clash.line
            )
    if both:
        buyers = listing(f"{entity} buys as {entity}.buy" for entity in both)
        warnings.append(f"{path}: An entity on both sides becomes two, and a firm must name each: {buyers}.")
    return names, {name: owned[entity].owner for (entity, _), name in names.items() if entity in owned}


def _warn_of_second_bids(path: Path, offers: list[Offer], warnings: list[str]) -> None:
    """A row of bands is a whole curve, so a second one is likely to replace it."""
    lines: dict[tuple[str, str, str], int] = {}
    for offer in offers:
        if (line := lines.setdefault((offer.period, offer.entity, offer.side), offer.line)) != offer.line:
            text = (
                f"{offer.entity} has bid already, on line {line}. Both count: remove one that was replaced."
            )
            warnings.append(f"{path}:{offer.line}: {text}")
            return


def _as_steps(
    path: Path,
    periods: dict[str, list[Offer]],
    cumulative: bool | str | None,
    banded: bool,
    warnings: list[str],
) -> dict[str, list[Offer]]:
    if cumulative is None and not any(offer.is_total for held in periods.values() for offer in held):
        if all(bid_curves.look_cumulative(bid_curves.by_entity(held)) for held in periods.values()):
            text = "Quantities grow along every curve, as running totals do, but are read as steps."
            warnings.append(f"{path}: {text} Set `cumulative: true` or `false`.")
        return periods
    if cumulative is False:
        return periods
    across = cumulative == "market"
    if not across and not banded and all(map(bid_curves.could_run_across, periods.values())):
        # Where every entity has one row, there is nothing to add up within an entity.
        across = all(len(bid_curves.by_entity(held)) == len(held) for held in periods.values())
        warnings.append(
            f"{path}: Totals are read as running across entities. If not, set `cumulative: false`."
            if across
            else f"{path}: Totals are read within each entity. If not, set `cumulative: market`."
        )
    steps = {}
    for period, held in periods.items():
        totals = [offer for offer in held if cumulative or offer.is_total]
        steps[period] = bid_curves.as_steps(path, totals, across)
        steps[period] += [offer for offer in held if not (cumulative or offer.is_total)]
    return steps
