"""Works out what each column of a bid table holds, from its header or else from its cells."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from blbp_cli.errors import InputError, suggest
from blbp_cli.inputs.tables.sheet import Table
from blbp_cli.inputs.tables.units import Unit, read_unit, take_unit, words
from blbp_cli.inputs.text import fold_key, fold_word

Columns = Mapping[str, tuple[str, ...]]
"""The user's choice: role → its headers, or none to do without the role."""

# Headers in order of preference, without spaces. One that loses to a better one is named as unused.
_HEADERS = {
    "entity": """
        entity entityname duid maskedgenid unit unitname unitid unitcode bmunit resource
        resourcename resourceid generator generatorname generatorid genid plant plantname powerplant
        station asset assetid name participant participantname participantid bidder agent trader
        company firm id
    """,
    "side": """
        side buysell sellbuy buyorsell bs supplydemand bidoffer offerbid purchasesale salepurchase
        direction bidtype offertype ordertype type kind role curve curvetype
    """,
    "node": """
        node nodename nodeid bus busname busid zone zonename biddingzone pricezone pricearea
        biddingarea marketarea area region regionid location country
    """,
    "owner": "owner ownername company firm portfolio maskedbidderid participantid participant",
    "month": "month",
    "date": """
        date deliverydate deliveryday tradingdate tradingday tradedate settlementdate operatingdate
        operatingday marketdate day fecha datum
    """,
    "period": """
        period intervaldatetime periodid settlementperiod tradingperiod deliveryperiod timeperiod
        hour hourending he hourbeginning hb deliveryhour tradinghour hourofday hr hora stunde heure
        datetime deliverystart intervalstart starttime mtu snapshot timeslot slot time timestamp
    """,
    "interval": "interval tradinginterval deliveryinterval quarter quarterhour qh halfhour minute",
    "hours": "hours periodhours periodlength",
    "limit": "maxavail maxavailability upperoperlimit economicmax economicmaximum ecomax",
    "product": "bidtype product service commodity",
    "market": "market markettype auction scenario",
    "unit": "quantityunit volumeunit unit units uom",
    "currency": "priceunit currency",
}
_RANKS = {role: {name: at for at, name in enumerate(names.split())} for role, names in _HEADERS.items()}
_FIRST = ("unit", "currency", "side")  # These roles share headers with others, and their cells decide.
ROLES = ("price", "quantity", *_HEADERS)


_SELL = words(
    "sell sells selling seller sale sales supply supplier offer offers ask gen generation generator"
)
_BUY = words("buy buys buying buyer purchase purchases demand bid bids load consumer consumption")
_SIDE_WORDS = dict.fromkeys(_SELL, "sell") | dict.fromkeys(_BUY, "buy")
SIDES = (
    _SIDE_WORDS
    | dict.fromkeys(words("s producer production venta vente verkauf"), "sell")
    | dict.fromkeys(words("b d compra achat kauf"), "buy")
)
_KINDS = {
    "price": words("price prices priceband precio preis prix cost"),
    "quantity": words(
        "quantity quantities qty bandavail volume vol cantidad menge energy power capacity size"
    ),
}
_CUMULATIVE = {*words("cumulative cumulated cum cumul accumulated running aggregated aggregate")}
_FILLERS = {
    *words("band block step segment tranche tier dispatch marginal offered amount incremental limit non")
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Amount:
    """A column of prices or of quantities."""

    kind: str
    rank: tuple[int, ...]
    unit: Unit
    side: str | None
    band: int
    cumulative: bool
    unread: tuple[str, ...]
    """Words beside its name that are no known unit."""
    at: int = 0


class Step(NamedTuple):
    price: Amount
    quantity: Amount
    side: str | None


class Layout(NamedTuple):
    roles: dict[str, int]
    steps: list[Step]
    """The blocks that one row can hold."""


def read_amount(header: str, below: str = "", kind: str | None = None) -> Amount | None:
    """`below` is its cell in the row of units. With a `kind`, any header will do."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    unit, name = take_unit(words(_BRACKETS.sub(" ", spaced)))
    noted, notes = take_unit(words(" ".join([*_BRACKETS.findall(header), below])))
    unit, both = noted.over(unit), {*name, *notes}
    known = {*_CUMULATIVE, *_FILLERS, *_SIDE_WORDS, *_KINDS["price"], *_KINDS["quantity"]}
    known |= {"total"} if both & _CUMULATIVE else set()
    numbers = [word for word in name if word.isdecimal() and len(word) < 5]
    if kind is None:
        if len(numbers) > 1 or not known.issuperset(set(name) - set(numbers)) or not header:
            return None
        kind = next((kind for kind, names in _KINDS.items() if set(names) & set(name)), None)
        if unit.currency and unit.megawatts:
            kind = "price"
        elif kind is None and (unit.currency or unit.megawatts):
            kind = "price" if unit.currency or unit.multiple < 1 else "quantity"
        elif kind is None:
            return None
    # NYISO's Dispatch MW1, MW2… are points on a curve.
    cumulative = bool(both & _CUMULATIVE and "non" not in both) or bool("dispatch" in name and numbers)
    rank = min((_KINDS[kind].index(word) for word in name if word in _KINDS[kind]), default=7)
    side = next((_SIDE_WORDS[word] for word in (*name, *notes) if word in _SIDE_WORDS), None)
    unread = tuple(word for word in notes if word not in known)
    band = int(numbers[0]) if numbers else -1
    return Amount(kind, (cumulative, rank, len(name)), unit, side, band, cumulative, unread)


def _bare(header: str) -> str:
    return "".join(word for word in words(_BRACKETS.sub("", header)) if not read_unit(word) and word != "utc")


def _find(header: list[str], name: str) -> list[int]:
    exact = [at for at, cell in enumerate(header) if fold_key(cell) == fold_key(name)]
    return exact or [at for at, cell in enumerate(header) if _bare(cell) == "".join(words(name)) != ""]


def find_roles(header: list[str], roles: tuple[str, ...]) -> dict[str, list[int]]:
    """For each role in turn, the columns with its best header, among those that are left."""
    left, found = dict(enumerate(map(_bare, header))), {}
    for role in roles:
        ranks = {at: _RANKS[role][name] for at, name in left.items() if name in _RANKS[role]}
        if ranks:
            found[role] = [at for at, rank in ranks.items() if rank == min(ranks.values())]
            left = {at: name for at, name in left.items() if at not in found[role]}
    return found


def lacking(header: list[str], columns: Columns) -> list[str]:
    """What a row lacks to be a bid table's header."""
    missing = [f"{role} ('{name}')" for role in columns for name in columns[role] if not _find(header, name)]
    amounts = [amount for cell in header if (amount := read_amount(cell))]
    has = {amount.kind for amount in amounts} | set(columns)
    # A market's two curves, side by side, need no entities.
    if any(_bare(cell) in _RANKS["entity"] for cell in header) or {"sell", "buy"} <= {
        a.side for a in amounts
    }:
        has.add("entity")
    return [role for role in ("entity", "price", "quantity") if role not in has] + missing


def read_layout(table: Table, columns: Columns) -> Layout:
    chosen = {
        role: [_only(table, role, _find(table.header, name)) for name in columns[role]] for role in columns
    }
    taken = {at for places in chosen.values() for at in places}
    roles = {role: places[0] for role, places in chosen.items() if places and role in _HEADERS}
    bare = [_bare(header) for header in table.header]
    for role in dict.fromkeys((*_FIRST, *_HEADERS)):
        ranks = _RANKS[role] if role not in chosen else {}
        fits = [at for at, name in enumerate(bare) if name in ranks and at not in taken]
        if fits := [at for at in fits if _holds(role, bare[at], table.values(at))]:
            best = min(ranks[bare[at]] for at in fits)
            roles[role] = _only(table, role, [at for at in fits if ranks[bare[at]] == best])
            taken.add(roles[role])
    unclaimed = {"period", "interval"}.isdisjoint(roles) and {"period", "hours"}.isdisjoint(chosen)
    if unclaimed and "hours" in roles and len(table.values(roles["hours"])) > 1:
        roles["period"] = roles.pop("hours")  # With no other column of periods, it numbers them.
    if "period" in chosen and not chosen["period"]:
        roles = {role: at for role, at in roles.items() if role not in ("month", "date", "interval")}

    amounts = []
    for at, (header, below) in enumerate(zip(table.header, table.units, strict=True)):
        kind = next((kind for kind in _KINDS if at in chosen.get(kind, ())), None)
        if (amount := read_amount(header, below, kind)) and kind:
            band = chosen[kind].index(at) if len(chosen[kind]) > 1 else -1
            amounts.append(replace(amount, at=at, band=band, side=None if "side" in roles else amount.side))
        elif amount and at not in taken and amount.kind not in chosen:
            amounts.append(replace(amount, at=at))
    return Layout(roles, _pair(table, amounts, "side" in roles))


def _holds(role: str, header: str, values: list[str]) -> bool:
    """Whether a column's cells bear out its header. `Type` may be a side or a fuel, `Unit` a plant or MW."""
    if role in ("unit", "currency"):
        return bool(values) and (role == "currency" or all(map(read_unit, values)))
    if role == "side" and header != "side":
        sides = sum(fold_word(value) in SIDES for value in values)
        return sides > 0 and (2 * sides >= len(values) or header not in ("type", "kind"))
    if role == "product":
        return any(fold_word(value) == "energy" for value in values)
    return bool(values) or role in ("entity", "side")


def _only(table: Table, role: str, places: list[int]) -> int:
    if len(places) > 1:
        first, second = (table.header[at] for at in places[:2])
        mend = f"Rename one, number the bands, or choose with `columns: {{{role}: …}}`."
        cause = f"Two columns are headed {role}: '{first}' and '{second}'."
        raise InputError(cause, mend, table.path, table.header_line)
    return places[0]


def _pair(table: Table, amounts: list[Amount], has_side_column: bool) -> list[Step]:
    plain = [amount for amount in amounts if amount.side is None]
    if has_side_column and all(any(a.kind == kind and a.rank[1] == 0 for a in plain) for kind in _KINDS):
        amounts = plain  # With side, price and quantity, a table is whole.
    sides = [{a.side for a in amounts if a.kind == kind} - {None} for kind in _KINDS]
    if all(len(found) < 2 for found in sides):
        # Generators "bid" too, so that word tells a side only beside its opposite.
        named = {amount.side for amount in amounts if "bid" not in words(table.header[amount.at])} - {None}
        side = named.pop() if len(named) == 1 and not has_side_column else None
        amounts = [replace(amount, side=side) for amount in amounts]
    rivals: dict[tuple[str, str | None, int], list[Amount]] = {}
    for amount in amounts:
        rivals.setdefault((amount.kind, amount.side, amount.band), []).append(amount)
    best = {}
    for key, group in rivals.items():
        best[key] = min(group, key=lambda amount: amount.rank)
        _only(table, key[0], [amount.at for amount in group if amount.rank == best[key].rank])

    steps, single = [], []
    two_sided = any(len(found) > 1 for found in sides)
    for side, band in sorted(dict.fromkeys(key[1:] for key in best), key=lambda key: key[1]):
        price, quantity = (best.get((kind, side, band)) or best.get((kind, None, band)) for kind in _KINDS)
        if two_sided and side is None:
            continue
        if price and quantity:
            steps.append(Step(price, quantity, side))
        elif (alone := price or quantity) and table.values(alone.at):
            single.append(alone)
    banded = [step for step in steps if step.price.band >= 0]
    if banded and banded[0].price.band <= 1 and table.header[banded[0].price.at][-2:] != ".1":
        steps = banded  # Beside bands from 1 up, a plain pair sums them up. `price.1` is pandas's second.
    stray = next((a for a in single if (banded and a.band >= 0) or two_sided or not steps), None)
    if stray or not steps:
        cause = "No column holds prices with quantities."
        if stray:
            other = "quantity" if stray.kind == "price" else "price"
            cause = f"The column '{table.header[stray.at]}' has no {other} to go with it."
        mend = "Give each price its quantity, or pair them: `columns: {price: [P1, P2], quantity: [Q1, Q2]}`."
        raise InputError(cause, mend, table.path, table.header_line)
    return steps


def find_column(table: Table, name: str) -> int:
    if not (places := _find(table.header, name)):
        mend = suggest(name, filter(None, table.header))
        raise InputError(f"There is no column '{name}'.", mend, table.path, table.header_line)
    return _only(table, name, places)
