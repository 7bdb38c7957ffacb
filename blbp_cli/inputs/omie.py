"""Reads the Iberian market operator's published bid curves."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from blbp_cli.errors import InputError
from blbp_cli.inputs.node import Node
from blbp_cli.inputs.sheet import Sheet, read_sheet
from blbp_cli.inputs.source import Source
from blbp_cli.inputs.text import clean_name, fold_key, read_text
from blbp_cli.market.model import DEFAULT_NODE, Block, Participant, Units

CURVES = {"offered": "O", "matched": "C"}
_SIDES = {"V": "sell", "C": "buy"}
_HEADERS = {
    "hora": "period",
    "periodo": "period",
    "fecha": "date",
    "pais": "country",
    "unidad": "unit",
    "tipo_oferta": "side",
    "energia_compra/venta": "quantity",
    "potencia_compra/venta": "quantity",
    "precio_compra/venta": "price",
    "ofertada_(o)/casada_(c)": "curve",
}
_MEND = "Keep the header as the operator publishes it, from Hora or Periodo to Ofertada (O)/Casada (C)."
# The file does not state its price unit, which has been both cents per kWh and euros per MWh.
_UNITS = Units(price="as published", quantity="MWh", money="published price × MWh")


def _column(header: str) -> str | None:
    return _HEADERS.get(fold_key(unicodedata.normalize("NFKD", header).encode("ascii", "ignore").decode()))


OPTIONS: dict[str, Callable[[Node], Any]] = {
    "curves": lambda value: value.choice(CURVES),
    "period": Node.text,
    "country": Node.text,
    "decimal": Node.decimal_mark,
}


def is_omie_file(path: Path) -> bool:
    return "xls" not in path.suffix.casefold() and "tipo_oferta" in fold_key(read_text(path)[:5000])


def read_omie(
    path: Path,
    warnings: list[str],
    curves: str = "offered",
    period: str | None = None,
    country: str | None = None,
    decimal: str | None = None,
) -> Source:
    # The operator writes Latin-1, so reading it that way is no guess and needs no warning.
    table = read_sheet(path, _column, ("period", "side", "quantity", "price", "curve"), None, mend=_MEND)
    for line, row in table.rows:
        for column, letters in (("side", _SIDES), ("curve", CURVES.values())):
            row[column] = table.text(row[column]).upper()
            if row[column] not in letters:
                raise InputError(
                    f"Unknown {column} '{row[column]}'.", f"Write {' or '.join(letters)}.", path, line
                )
        # Choosing a period would otherwise drop a damaged row unseen.
        if not re.fullmatch("[0-9]+|H[0-9]+Q[0-9]", table.text(row["period"]).upper()):
            raise InputError(f"Unknown period '{row['period']}'.", "Write one like 7 or H7Q2.", path, line)
    if len(dates := _values(table, "date")) > 1:
        raise InputError(
            f"The file holds several days: {', '.join(dates[:3])}.", "Keep one day a file.", path
        )
    if period is None and len(periods := _values(table, "period")) > 1:
        cause = f"The file holds {len(periods)} periods, {periods[0]} to {periods[-1]}."
        raise InputError(
            cause, f"Choose one in the case file: `omie: {{file: …, period: {periods[0]}}}`.", path
        )
    for column, wanted in (("period", period), ("country", country), ("curve", CURVES[curves])):
        if wanted is not None:
            table = _select(table, column, wanted)
    if len(countries := _values(table, "country")) > 1:
        warnings.append(
            f"{path}: The curves of {' and '.join(countries)} are cleared as one market, with no limit "
            "between them. Set `country:` to take one."
        )

    blocks: dict[tuple[str, str], list[Block]] = {}
    numbers = table.numbers(("price", "quantity"), decimal, usual="," if table.delimiter == ";" else None)
    for (line, row), (price, quantity) in zip(table.rows, numbers, strict=True):
        if quantity < 0:
            raise InputError(f"The quantity {row['quantity']} is negative.", "Give 0 or more.", path, line)
        side = _SIDES[str(row["side"])]
        name = clean_name(table.text(row.get("unit", "")) or side, path, line)
        blocks.setdefault((name, side), []).append(Block(price, quantity))
    source = Source(units=_UNITS)
    for (unit, side), curve in blocks.items():
        name = f"{unit}.buy" if side == "buy" and (unit, "sell") in blocks else unit
        (source.suppliers if side == "sell" else source.demands)[name] = Participant(
            name, DEFAULT_NODE, tuple(curve)
        )
    return source


def _label(text: str) -> str:
    return text.upper().lstrip("0") or text


def _values(table: Sheet, column: str) -> list[str]:
    return list(dict.fromkeys(_label(table.text(row.get(column, ""))) for _, row in table.rows))


def _select(table: Sheet, column: str, wanted: str) -> Sheet:
    rows = [
        (line, row) for line, row in table.rows if _label(table.text(row.get(column, ""))) == _label(wanted)
    ]
    if not rows:
        mend = f"The file has: {', '.join(_values(table, column))}."
        raise InputError(f"No row has the {column} {wanted}.", mend, table.path)
    return replace(table, rows=rows)
