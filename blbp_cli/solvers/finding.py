"""An answer in one sentence: what the firm gains, by which move, what prices do, and who pays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from blbp_cli.market.impact import difference, mean_price, outsiders
from blbp_cli.market.model import Bids, Market, Units
from blbp_cli.market.settlement import Outcome
from blbp_cli.wording import amount, joined, number

if TYPE_CHECKING:
    from blbp_cli.solvers.solution import Range, Solution

NOISE = 1e-6
"""A smaller share of a bid is no move, and of a profit no doubt. It is the default gap."""
_GROUPS = {"suppliers": "suppliers", "demands": "buyers", "lines": "line owners", "contracts": "contracts"}


def finding(solution: Solution) -> str:
    bids, truthful, outcome, impact = solution.bids, solution.truthful, solution.outcome, solution.impact
    if impact is None or bids is None or truthful is None or outcome is None:
        if bids is None:
            return f"There is no answer: the solver found no bids (status {solution.status})."
        return "There is no answer: the solver's bids failed verification, so quote none of its numbers."
    money, honest = solution.market.units.money, truthful.profit_of(solution.firm)
    doubt = _doubt(solution, honest, outcome.profit_of(solution.firm))
    if impact.gain < 0:
        return f"The bids found earn {number(-impact.gain)} {money} less than bidding the truth{doubt}."
    if not impact.gain:
        who = "The bids found gain" if doubt else "The firm gains"
        return f"{who} nothing over bidding the truth, which earns {number(honest)} {money}{doubt}."
    made = joined(list(moves(solution.market, bids)))
    how = f"by {made}" if made else "only because ties fall its way"
    effects = _effects(solution, truthful, outcome)
    return f"The firm gains {number(impact.gain)} {money} over bidding the truth{doubt} {how}; {effects}."


def _doubt(solution: Solution, honest: float, profit: float) -> str:
    bound, proved = solution.bound, solution.status == "optimal"
    if bound is None or math.isinf(bound):
        return " (not proved: other bids may gain more)"
    if proved and bound - profit <= NOISE * max(abs(profit), abs(bound)):
        return ""
    most = f"no bids gain more than {number(difference(bound, honest))} {solution.market.units.money}"
    return f" ({'proved only to within the gap' if proved else 'not proved best'}: {most})"


def moves(market: Market, bids: Bids) -> Iterator[str]:
    """How the bids depart from the truth: a phrase for each kind of move."""
    units = market.units
    withheld: list[tuple[str, float]] = []
    repriced: dict[str, list[tuple[str, float, float]]] = {"up": [], "down": []}
    derated: list[tuple[str, float, float]] = []
    for name, bid in bids.items():
        truth = market.truthful_bid(name)
        if isinstance(bid, tuple) and isinstance(truth, tuple):
            for block, true in zip(bid, truth, strict=True):
                if _differ(block.quantity, true.quantity):
                    withheld.append((name, true.quantity - block.quantity))
                if block.quantity > NOISE * true.quantity and _differ(block.price, true.price):
                    way = "up" if block.price > true.price else "down"
                    repriced[way].append((name, block.quantity, block.price))
        elif isinstance(bid, float | int) and isinstance(truth, float | int) and _differ(bid, truth):
            derated.append((name, truth, bid))

    def share(names: tuple[str, ...], sizes: tuple[float, ...]) -> str:
        return f"{number(sum(sizes))} {units.rate} of {joined(list(dict.fromkeys(names)))}"

    if withheld:
        yield f"withholding {share(*zip(*withheld, strict=True))}"
    for way, blocks in repriced.items():
        if blocks:
            names, sizes, prices = zip(*blocks, strict=True)
            yield f"pricing {share(names, sizes)} {way} to {amount(min(prices), max(prices), units.price)}"
    if len(derated) == 1:
        name, capacity, reported = derated[0]
        yield f"derating line {name} from {number(capacity)} to {number(reported)} {units.rate}"
    elif derated:
        yield f"derating lines {joined([name for name, _, _ in derated])}"


def _differ(one: float, other: float) -> bool:
    return not math.isclose(one, other, rel_tol=NOISE)


def _effects(solution: Solution, truthful: Outcome, outcome: Outcome) -> str:
    market, ranges, changes = solution.market, solution.ranges, {}
    groups = outsiders(market, solution.firm)
    if solution.has_other_effects:
        groups.pop("contracts", None)  # Their range is not known, and one value would mislead.
    for kind, names in groups.items():
        low, high = (
            ranges.others[kind] if ranges and kind in ranges.others else 2 * (outcome.profit_of(names),)
        )
        before = truthful.profit_of(names)
        other = "other " * (len(names) < len(getattr(market, kind)) or kind == "suppliers")
        changes[other + _GROUPS[kind]] = (difference(low, before), difference(high, before))
    parts = []
    start, end = (mean_price(market, side, truthful) for side in (truthful, outcome))
    if start is not None and end is not None:
        parts.append(price_move(market, start, ranges.mean_price if ranges else (end, end)))
    text = ", and ".join([*parts, payers(changes, market.units)])
    if ranges is None:
        unsought = " (other optimal bids were not sought, and their effects may differ)"
        return f"at these bids {text}{unsought if solution.status == 'optimal' else ''}"
    if not ranges.complete:
        return f"over the optimal bids found {text} (the search was cut short, so effects may range wider)"
    return f"over all its optimal bids {text}" if solution.has_other_effects else text


def price_move(market: Market, before: float, after: Range) -> str:
    what = "the price" if len(market.nodes) == 1 else "the mean price"
    low, high = (difference(end, before) for end in after)
    if not low and not high:
        return f"{what} stays at {number(before)} {market.units.price}"
    verb = "rises" if low > 0 else "falls" if high < 0 else "goes"
    return f"{what} {verb} from {number(before)} to {amount(*after, market.units.price)}"


def payers(changes: Mapping[str, Range], units: Units) -> str:
    """The groups that lose or may lose, from the range of the change in each one's profit."""
    parts = []
    for who, (low, high) in sorted(changes.items(), key=lambda item: item[1]):
        if low < 0 < high:
            loss, gain = (
                "without limit" if math.isinf(x) else f"up to {number(x)} {units.money}" for x in (-low, high)
            )
            parts.append(f"{who} lose {loss} or gain {gain}")
        elif low < 0:
            parts.append(f"{who} lose {amount(-high, -low, units.money)}")
    return joined(parts) or "neither other suppliers, buyers nor line owners lose as a group"
