"""Builds a case from a YAML file, or from a data file alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from blbp_cli.case import Case, Settings
from blbp_cli.errors import InputError, suggest
from blbp_cli.inputs.case.document import without_garbage_collection
from blbp_cli.inputs.case.entities import read_bid, read_contract, read_line, read_participant, read_storage
from blbp_cli.inputs.case.layers import SOURCE_KEYS, overlay, read_layers
from blbp_cli.inputs.case.nodes import list_nodes
from blbp_cli.inputs.case.owners import read_owners
from blbp_cli.inputs.case.periods import choose, read_periods
from blbp_cli.inputs.case.settings import read_firm, read_settings
from blbp_cli.inputs.grids import matpower
from blbp_cli.inputs.source import Source
from blbp_cli.inputs.tables import bid_table, omie, omie_file
from blbp_cli.inputs.text import clean_name, fold_key
from blbp_cli.inputs.yaml_value import Value
from blbp_cli.market.consistency import first_fault
from blbp_cli.market.model import Market, Rules, Units
from blbp_cli.market.periods import Periods

_READERS: dict[str, tuple[Callable[..., Source], Mapping[str, Callable[[Value], Any]]]] = {
    "matpower": (matpower.read_matpower, matpower.OPTIONS),
    "bid_table": (bid_table.read_bid_table, bid_table.OPTIONS),
    "omie": (omie.read_omie, omie.OPTIONS),
}
_DATA_SUFFIXES = (".m", ".mat", ".zip", ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def is_data_file(path: Path) -> bool:
    # OMIE numbers its versions.
    return path.suffix.casefold() in _DATA_SUFFIXES or path.suffix[1:].isdecimal()


def read_case(
    path: Path, source_options: Mapping[str, float] | None = None, period: str | None = None
) -> Case:
    """Read a case. `source_options` replaces numbers such as `matpower.load_value`."""
    warnings: list[str] = []
    with without_garbage_collection():
        fields = _data_file_fields(path) if is_data_file(path) else read_layers(path, warnings)
        fields = {key: given for key, given in fields.items() if not given.is_null}
        for dotted, value in (source_options or {}).items():
            kind, _, option = dotted.partition(".")
            if kind not in fields:
                raise InputError(f"The case {path.name} has no `{kind}` source.", f"Remove {dotted}.")
            number = Value(f"{value:.15g}", path, fields[kind].line, dotted)
            fields[kind] = overlay(fields[kind], replace(fields[kind], content={option: number}))
        if period is not None and "periods" not in fields and "pypsa" not in fields:
            _choose_period(path, fields, period)
            period = None
        market, whole = _read_market(path, fields, warnings)
        periods = read_periods(fields, whole, market, warnings)
        if periods and period is not None:
            periods = choose(periods, period, Value("", path, 1))
        if fault := first_fault(periods or Periods(("",), (market,))):
            raise InputError(fault.cause, fault.mend, path)
        if periods and len(periods) == 1:
            market, periods = periods.markets[0], None
    return Case(
        market,
        firm=read_firm(fields["firm"], market) if "firm" in fields else (),
        settings=Settings(**read_settings(fields)),
        name=fields["name"].name() if "name" in fields else path.stem,
        path=path,
        warnings=tuple(warnings),
        periods=periods,
    )


def _choose_period(path: Path, fields: dict[str, Value], period: str) -> None:
    kinds = [kind for kind, (_, options) in _READERS.items() if kind in fields and "period" in options]
    if not kinds:
        raise InputError("The case has no periods to choose from.", "Remove --period.", path)
    for kind in kinds:
        chosen = Value(period, fields[kind].file, fields[kind].line, "--period", quoted=True)
        fields[kind] = overlay(fields[kind], replace(fields[kind], content={"period": chosen}))


def _data_file_fields(path: Path) -> dict[str, Value]:
    kind = "matpower" if path.suffix.casefold() in (".m", ".mat") else "bid_table"
    if kind == "bid_table" and omie_file.is_omie_file(path):
        kind = "omie"
    return {kind: Value(path.name, path, 1, kind, quoted=True)}


def _read_source(kind: str, written: Value, warnings: list[str]) -> Source:
    read, options = _READERS[kind]
    file, given = written.file_with(options)
    with file.blamed():
        return read(file.path(), warnings, **given)


def _read_market(path: Path, fields: dict[str, Value], warnings: list[str]) -> tuple[Market, Source]:
    whole = Source()
    groups: dict[str, dict[str, Any]] = {
        "suppliers": whole.suppliers,
        "demands": whole.demands,
        "lines": whole.lines,
        "storage": whole.storage,
    }
    origins: dict[str, Value] = {}

    def claim(name: str, value: Value) -> None:
        if name in origins:
            first = origins[name]
            cause = f"The name '{name}' is already taken, at {first.file}:{first.line}."
            raise value.error(cause, "Give every entity its own name.")
        origins[name] = value

    for kind in (kind for kind in SOURCE_KEYS if kind in fields):
        source = _read_source(kind, fields[kind], warnings)
        for key, group in groups.items():
            for name, entity in getattr(source, key).items():
                claim(name, fields[kind])
                group[name] = entity
        whole.bids |= source.bids
        whole.owners |= source.owners
        whole.series = whole.series or source.series
        whole.places |= source.places
        whole.nodes += source.nodes
        whole.units = whole.units or source.units
        whole.absent |= source.absent
        whole.aliases |= source.aliases
        if source.hours and whole.hours and source.hours != whole.hours:
            cause = f"This file's period lasts {source.hours:g} hours, and another's {whole.hours:g}."
            raise fields[kind].error(cause, "Use files with periods of one length.")
        whole.hours = whole.hours or source.hours

    for key, group in groups.items():
        for name, value in (fields[key].entries() if key in fields else {}).items():
            clean_name(name, value.file, value.line)
            keys = {fold_key(key) for key in value.content} if isinstance(value.content, dict) else set()
            complete = "blocks" in keys or {"from", "to"} <= keys or {"node", "power", "energy"} <= keys
            if key == "storage" and name in whole.lines and origins[name].file != value.file:
                # A network's file names its lines in a way that the user of a battery need not know.
                line = replace(whole.lines[name], name=f"Line {name}")
                claim(line.name, origins.pop(name))
                lines = [line if other.name == name else other for other in whole.lines.values()]
                whole.lines.clear()
                whole.lines.update({other.name: other for other in lines})
                text = f"The network has a line {name} too, which is now '{line.name}'. {name} means the storage."
                warnings.append(value.remark(text))
            # An imported entity can be amended, but a whole second one beside it is a clash of names.
            if name not in group or (complete and origins[name].file == value.file):
                claim(name, value)
            if name in group and value.is_null and value.content != "":
                del group[name]
            elif key == "lines":
                group[name] = read_line(name, value, group.get(name), warnings)
            elif key == "storage":
                group[name] = read_storage(name, value, group.get(name), warnings)
            else:
                group[name] = read_participant(name, value, group.get(name))
            if "blocks" in keys or name not in group:
                whole.bids.pop(name, None)
            whole.places[name] = f"{value.file}:{value.line}"
    if not whole.suppliers and not whole.demands:
        raise InputError("The case has no suppliers or demands.", "Run `blbp init` for examples.", path, 1)

    written = {key: fields[key].entries() for key in groups if key in fields}
    nodes = list_nodes(whole, fields.get("nodes"), written, warnings)
    contracts = []
    for name, value in (fields["contracts"].entries() if "contracts" in fields else {}).items():
        claim(clean_name(name, value.file, value.line), value)
        contracts.append(contract := read_contract(name, value))
        if contract.node not in nodes:
            cause = f"The contract {name} is settled at '{contract.node}', which is not a node of the market."
            raise value.error(cause, suggest(contract.node, nodes))
    market = Market(
        nodes=nodes,
        contracts=tuple(contracts),
        bids=dict(whole.bids),
        suppliers=tuple(whole.suppliers.values()),
        demands=tuple(whole.demands.values()),
        lines=tuple(whole.lines.values()),
        storage=tuple(whole.storage.values()),
        rules=_read_rules(fields["rules"]) if "rules" in fields else Rules(),
        units=_read_units(fields.get("units"), whole.units or Units()),
        hours=whole.hours or 1.0,
        absent=whole.absent,
        aliases=whole.aliases,
    )
    for name, value in (fields["bids"].entries() if "bids" in fields else {}).items():
        whole.bids[name] = read_bid(name, value, market, warnings)
    owners = read_owners(
        fields["owners"].items() if "owners" in fields else [], whole.owners, market, warnings
    )
    return replace(market, bids=whole.bids, owners=owners), whole


def _read_rules(given: Value) -> Rules:
    values: dict[str, Any] = {}
    for key, value in given.fields(("free_disposal", "must_offer", "price_cap", "price_floor")).items():
        if not key.startswith("price"):
            values[key] = value.boolean()
        elif value.content == "" or not value.is_null:
            values[key] = value.number()
    rules = Rules(**values)
    if rules.price_cap is not None and rules.price_floor is not None and rules.price_floor > rules.price_cap:
        cause = f"price_floor ({rules.price_floor:g}) is above price_cap ({rules.price_cap:g})."
        raise given.error(cause, "Lower the floor or raise the cap.")
    return rules


def _read_units(given: Value | None, usual: Units) -> Units:
    fields = {} if given is None else given.fields(("price", "quantity", "money"))
    return replace(usual, **{key: value.name() for key, value in fields.items()})
