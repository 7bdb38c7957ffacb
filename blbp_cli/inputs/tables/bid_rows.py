"""Reads the rows of a bid table: who offers what, where and when, in MW or MWh and per MWh."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from blbp_cli.errors import InputError
from blbp_cli.inputs.tables.bid_columns import SIDES, Amount, Layout, read_amount
from blbp_cli.inputs.tables.sheet import TOTAL_WORDS, Sheet, Table, cell_text
from blbp_cli.inputs.tables.times import name_periods
from blbp_cli.inputs.tables.units import Unit, read_unit, split_unit, take_unit, words
from blbp_cli.inputs.text import MAX_MAGNITUDE, clean_name, fold_name, fold_word, listing
from blbp_cli.market.model import DEFAULT_NODE

PERIOD_ROLES = ("month", "date", "period", "interval")
_NO_VALUE = ("-", "–", "—", "na", "n/a", "nan", "null")


class Offer(NamedTuple):
    """One step of an entity's curve, to sell or to buy."""

    line: int
    period: str
    entity: str
    side: str
    node: str
    owner: str
    price: float
    quantity: float
    is_energy: bool
    is_total: bool
    limit: float
    """The most that the whole curve trades, in MW."""
    hours: float | None


class RowReader:
    def __init__(self, table: Table, layout: Layout, warnings: list[str]) -> None:
        self.currency = ""
        self._table, self._roles, self._steps, self._warnings = table, layout.roles, layout.steps, warnings
        self._amounts = {a.at: a for step in layout.steps for a in (step.price, step.quantity)}
        for role in ("limit", "hours"):
            if (at := layout.roles.get(role)) is not None:
                amount = read_amount(table.header[at], table.units[at], "quantity")
                assert amount
                self._amounts[at] = replace(amount, kind=role, at=at)
        self._keys = {at: table.header[at] for at in self._amounts}
        columns = {role: at for role, at in layout.roles.items() if at not in self._amounts}
        required: list[str] = [role for role in ("entity", "side") if role in columns]
        if len({step.price.at for step in layout.steps}) == 1:
            required.append(self._keys[layout.steps[0].price.at])
        self._sheet = table.select(columns | {key: at for at, key in self._keys.items()}, required, warnings)

    def offers(self, side: str | None, decimal: str | None) -> Iterator[Offer]:
        """`side` is for rows that state none."""
        self._drop_totals()
        sheet, banded, steps = self._sheet, len(self._steps) > 1, self._steps
        limit, hours = self._roles.get("limit", -1), self._roles.get("hours", -1)
        unfilled = []
        rows = zip(
            sheet.rows,
            self._periods(),
            self._names("entity", ""),
            self._names("node", DEFAULT_NODE),
            self._names("owner", ""),
            self._numbers(decimal),
            strict=True,
        )
        for (line, row), period, entity, node, owner, (values, units) in rows:
            stated = self._side(cell_text(row["side"]), line) if "side" in row else None
            if hours in values and values[hours] <= 0:
                raise InputError("The period's length is not above 0.", "Give it in hours.", sheet.path, line)
            for price, quantity, step_side in steps:
                if price.side != quantity.side and self._is_other_sides(price, stated, step_side, values):
                    continue
                if banded and not values.get(quantity.at):
                    # One price for both sides is often there for one of them alone.
                    if quantity.at not in values and price.at in values and price.side == quantity.side:
                        unfilled.append(str(line))
                    continue
                for at in (price.at, quantity.at):
                    if at not in values:
                        cause = f"The {self._keys[at]} is empty."
                        raise InputError(cause, "Write a number, or remove the row.", sheet.path, line)
                way = step_side or stated or side
                assert way
                yield Offer(
                    *(line, period, entity or way, way, node, owner, values[price.at], values[quantity.at]),
                    is_energy=units[quantity.at].is_energy,
                    is_total=quantity.cumulative,
                    limit=values.get(limit, math.inf),
                    hours=values.get(hours),
                )
        if unfilled:
            lines = listing(dict.fromkeys(unfilled))
            self._warnings.append(f"{sheet.path}: A price with no quantity is left out, on line {lines}.")

    def _is_other_sides(
        self, price: Amount, stated: str | None, side: str | None, values: dict[int, float]
    ) -> bool:
        """Where both sides share a column, the row's side or its one price tells whose it is."""
        if stated:
            return stated != side
        return price.at not in values and any(step.price.at in values for step in self._steps)

    def _drop_totals(self) -> None:
        """`Total` with a side and a price may be a firm. Without a side it is the table's sum."""
        sheet = self._sheet
        names = {row.get("entity", "") for _, row in sheet.rows}
        sums = {
            n
            for n in names
            if (w := set(words(cell_text(n)))) & TOTAL_WORDS and w <= {*TOTAL_WORDS, *SIDES, "grand"}
        }
        if lines := listing(str(line) for line, row in sheet.rows if row.get("entity") in sums):
            if "side" in self._roles:
                text = f"The row on line {lines} is read as a bid. If it is a total, remove it."
            else:
                text = f"Totals are left out, on line {lines}."
                self._sheet = replace(sheet, rows=[row for row in sheet.rows if row[1]["entity"] not in sums])
            self._warnings.append(f"{sheet.path}: {text}")

    def _side(self, text: str, line: int) -> str:
        if side := SIDES.get(text) or SIDES.get(fold_word(text)):
            return side
        cause = f"Unknown side '{text}'." if text else "The side is empty."
        raise InputError(cause, "Write sell or buy.", self._sheet.path, line)

    def _texts(self, role: str) -> list[str]:
        for line, row in self._sheet.rows:
            if row[role] == "" and role != "owner":
                cause = f"The {self._table.header[self._roles[role]]} is empty."
                raise InputError(cause, "Fill it in on every row.", self._sheet.path, line)
        return [cell_text(row[role]) for _, row in self._sheet.rows]

    def _periods(self) -> list[str]:
        roles = [role for role in PERIOD_ROLES if role in self._roles]
        if not roles:
            return [""] * len(self._sheet.rows)
        return name_periods(
            list(zip(*map(self._texts, roles), strict=True)), [role == "date" for role in roles]
        )

    def _names(self, role: str, default: str) -> list[str]:
        """Names that differ only in letter case or spaces are one, under the first spelling."""
        sheet = self._sheet
        if role not in self._roles:
            return [default] * len(sheet.rows)
        texts = self._texts(role)
        names, first, merged = {"": ""}, dict[str, str](), []
        for (line, _), text in zip(sheet.rows, texts, strict=True):
            if text not in names:
                name = clean_name(text, sheet.path, line)
                names[text] = first.setdefault(fold_name(name), name)
                if names[text] != name:
                    merged.append(f"'{name}' (line {line}) as '{names[text]}'")
        if merged:
            self._warnings.append(
                f"{sheet.path}: Letter case or a full stop makes no new {role}: read {listing(merged)}."
            )
        return [names[text] for text in texts]

    def _numbers(self, decimal: str | None) -> Iterator[tuple[dict[int, float], dict[int, Unit]]]:
        """Each row's numbers by column, converted, and the units that they had. Empty cells are left out."""
        sheet, keys = self._sheet, self._keys
        written = {
            cell for _, row in sheet.rows for key in keys.values() if isinstance(cell := row[key], str)
        }
        split = {cell: split_unit(cell) for cell in written}
        if len(self._steps) > 1:
            split |= {cell: ("", None) for cell in written if cell.casefold() in _NO_VALUE}
        plain = [
            (
                line,
                {key: split[cell][0] if isinstance(cell := row[key], str) else cell for key in keys.values()},
            )
            for line, row in sheet.rows
        ]
        usual = "." if sheet.delimiter == "," and not any("," in cell for cell in written) else None
        numbers = replace(sheet, rows=plain).numbers(tuple(keys.values()), decimal, usual, gaps=True)
        converted: dict[str, None] = {}
        resolved: dict[tuple[object, ...], tuple[Unit, float]] = {}
        for (line, row), found in zip(sheet.rows, numbers, strict=True):
            values, units = {}, {}
            for (at, amount), value in zip(self._amounts.items(), found, strict=True):
                if math.isnan(value):
                    continue
                cell = row[keys[at]]
                own = split[cell][1] if isinstance(cell, str) else None
                case = (at, own, row.get("unit", ""), row.get("currency", ""))
                if case not in resolved:
                    unit = self._unit(amount, own, [cell_text(text) for text in case[2:]], line)
                    resolved[case] = (unit, unit.factor(amount.kind))
                    if unit.factor(amount.kind) != 1:
                        converted[f"'{keys[at]}' × {unit.factor(amount.kind):g}"] = None
                units[at], factor = resolved[case]
                if value < 0 and amount.kind != "price":
                    mend = "Give 0 or more; the side says which way it goes."
                    raise InputError(f"The {keys[at]} {cell_text(cell)} is negative.", mend, sheet.path, line)
                values[at] = value if factor == 1 else tidy(value * factor)
                if abs(values[at]) > MAX_MAGNITUDE:
                    raise InputError(
                        f"The {keys[at]} is too large.", "Keep it within ±1e15.", sheet.path, line
                    )
            yield values, units
        if converted:
            self._warnings.append(f"{sheet.path}: Converted to MW and prices per MWh: {listing(converted)}.")
        self._warn_of_unread_units(sheet, bool(converted))

    def _unit(self, amount: Amount, own: Unit | None, beside: list[str], line: int) -> Unit:
        """The cell's own unit comes before its row's, and that before its column's."""
        path, unit, is_price = self._sheet.path, amount.unit, amount.kind == "price"
        for text, for_price in zip(beside, (False, True), strict=True):
            stated = read_unit(text) or Unit(currency=text.upper() if for_price else "")
            if is_price == (for_price or bool(stated.currency)) and amount.kind != "hours":
                unit = stated.over(unit)
        if own:
            unit = own._replace(currency=own.currency or unit.currency) if own.megawatts else own.over(unit)
        if unit.currency and not is_price:
            cause = f"The {self._keys[amount.at]} is given in {unit.currency}."
            raise InputError(cause, "Give it in MW; check the order of the columns.", path, line)
        if unit.currency and self.currency not in ("", unit.currency):
            cause = f"Prices are in {unit.currency} here, and in {self.currency} before."
            raise InputError(cause, "Convert them to one currency.", path, line)
        self.currency = self.currency or unit.currency
        return unit

    def _warn_of_unread_units(self, sheet: Sheet, converted: bool) -> None:
        for at, amount in self._amounts.items():
            if amount.unread and amount.kind != "hours":
                taken = "per MWh" if amount.kind == "price" else "in MW"
                text = f"'{' '.join(amount.unread)}' in the column '{self._keys[at]}' is no known unit"
                self._warnings.append(f"{sheet.path}:{sheet.header_line}: {text}. Check that it is {taken}.")
        for line, cells in self._table.titles:
            title = " ".join(cell_text(cell) for cell in cells if cell != "")
            odd = any(take_unit([word])[0].factor("quantity") != 1 for word in words(title))
            if (odd and not converted) or "cumulative" in words(title):
                text = f"The title '{title[:80]}' is not used. Put its units, or `cumulative`, in the header."
                self._warnings.append(f"{sheet.path}:{line}: {text}")


def tidy(value: float) -> float:
    """Without the rounding of a conversion, which would break ties: 0.07 GW is 70 MW."""
    return float(f"{value:.15g}")
