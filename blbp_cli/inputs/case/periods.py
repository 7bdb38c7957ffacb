"""Makes a case's periods from its `periods` and its data files, and picks those that are asked for."""

from __future__ import annotations

import numpy as np

from blbp_cli.errors import InputError
from blbp_cli.inputs.case.rows import read_rows
from blbp_cli.inputs.source import Source
from blbp_cli.inputs.tables.times import period_length, pick_period
from blbp_cli.inputs.yaml_value import Value
from blbp_cli.market.model import Market
from blbp_cli.market.paths import find_target
from blbp_cli.market.periods import Periods
from blbp_cli.market.series import Base, Columns, Markets


def read_periods(
    fields: dict[str, Value], whole: Source, market: Market, warnings: list[str]
) -> Periods | None:
    window = fields["window"].integer(1) if "window" in fields else None
    if "periods" in fields:
        if whole.series:
            raise fields["periods"].error("The data file has periods of its own.", "Remove `periods`.")
        rows, columns, hours = read_rows(fields["periods"], market, "hours", warnings)
        names = tuple(rows.names)
        if len(set(names)) < len(names):
            raise InputError("A period is repeated.", "Give each its own name.", rows.path)
        hours = np.where(np.isnan(hours), period_length(names) or 1.0, hours)
    elif series := whole.series:
        names, hours = series.names, np.asarray(series.hours, float)
        columns = Columns.of([find_target(path, market) for path in series.paths], series.values)
    else:
        return None
    return Periods(names, Markets((Base(market),), hours, (columns,)).with_price_limits(), window)


def choose(periods: Periods, wanted: str, place: Value) -> Periods:
    first, _, last = wanted.partition("..")
    start, stop = (
        periods.names.index(pick_period(place.file, periods.names, n)) for n in (first, last or first)
    )
    return periods[start : stop + 1]
