"""Puts the firm's schedules on the ticks, and mends them so that its storage can keep them."""

from __future__ import annotations

import math

import numpy as np

from blbp_cli.market.firm import FirmProblem
from blbp_cli.market.model import Schedule, Storage
from blbp_cli.market.storage import CHARGE, DISCHARGE, ceilings, chains, kept, least_final, start_level
from blbp_cli.numerics.arrays import Floats


def kept_schedules(problem: FirmProblem, size: Floats, ticks: Floats, like: Floats) -> Floats:
    """`size` with its schedules mended. A cyclic storage starts where it does in the dispatch `like`."""
    lp, size, hours = problem.lp, size.copy(), problem.lp.market.hours
    for chain in chains(lp.market):
        first = np.array([lp.columns[storage.name].start for storage in chain])
        if problem.owned[first[0]]:
            at = first[:, None] + [CHARGE, DISCHARGE]
            start = start_level(chain, [Schedule(*pair) for pair in like[at]], hours)
            wanted, tick = np.clip(size[at], 0, lp.upper[at]), ticks[first]
            wanted = np.floor(wanted / tick[:, None] + 1e-6) * tick[:, None]
            size[at] = _mended(chain, wanted.tolist(), tick.tolist(), start, hours)
    return size


def _mended(
    chain: list[Storage], wanted: list[list[float]], ticks: list[float], level: float, hours: float
) -> list[tuple[float, float]]:
    """Cut a discharge that leaves too little, and a charge that brings too much. The rules come first."""
    least, most = [level if chain[0].cyclic else least_final(chain)], [level if chain[0].cyclic else math.inf]
    for storage, (charge, discharge) in zip(chain[:0:-1], wanted[:0:-1], strict=True):
        keep = kept(storage, hours) or 1e-300
        least.append(max(least[-1] - hours * (storage.efficiency * charge + storage.inflow), 0) / keep)
        most.append((most[-1] + hours * discharge / storage.discharge_efficiency) / keep)
    room = ceilings(chain, [Schedule(*pair) for pair in wanted], hours, most[0])
    mended = []
    for storage, (charge, discharge), tick, ceiling in zip(chain, wanted, ticks, room[1:], strict=True):
        stores, draws = hours * storage.efficiency, hours / storage.discharge_efficiency
        level *= kept(storage, hours)
        high = min(most.pop(), storage.energy)
        low = min(least.pop(), high) - hours * storage.inflow
        for step in (tick, 0.0):
            if (short := low - (level + stores * charge - draws * discharge)) > 0:
                cut = min(_up(short / draws, step), discharge)
                more = _up(max(short - draws * cut, 0) / stores, step)
                charge, discharge = min(charge + more, storage.most_charge), discharge - cut
            if (excess := level + stores * charge - draws * discharge - high) > 0:
                cut = min(_up(excess / stores, step), charge)
                more = _up(max(excess - stores * cut, 0) / draws, step)
                charge, discharge = charge - cut, min(discharge + more, storage.power)
        level += stores * charge - draws * discharge
        level = min(level + hours * storage.inflow, max(level, ceiling, low + hours * storage.inflow), high)
        mended.append((float(f"{charge:.13g}"), float(f"{discharge:.13g}")))
    return mended


def _up(amount: float, tick: float) -> float:
    return math.ceil(amount / tick - 1e-9) * tick if tick else amount
