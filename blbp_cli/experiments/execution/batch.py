"""A run of windows as one task, and what a worker does with it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

from blbp_cli.case import Settings
from blbp_cli.errors import ClearingError, InputError
from blbp_cli.experiments.execution.task import Result
from blbp_cli.experiments.run_measures import summarise
from blbp_cli.horizons import records
from blbp_cli.market.impact import difference, mean_price
from blbp_cli.market.model import Market
from blbp_cli.market.offers import Offer
from blbp_cli.market.periods import Periods
from blbp_cli.market.window import outcomes_by_period, stack
from blbp_cli.solvers.interface import Progress
from blbp_cli.solvers.windows import bid_the_truth, clear_window, solve_window

BATCH_SECONDS = 1.5
"""About how long a batch works: what a kill can lose, against the cost of sending it."""


@dataclass(frozen=True)
class Batch:
    """Without a firm, the windows are cleared."""

    windows: tuple[Periods, ...]
    firm: tuple[str, ...]
    settings: Settings
    versions: dict[str, str]
    safe: bool
    detail: bool
    limit: float
    """The solver's seconds for each window. With none, the firm bids the truth."""

    @property
    def seconds(self) -> float:
        """No window starts after twice `BATCH_SECONDS`."""
        return 2 * BATCH_SECONDS + self.limit


def perform_batch(batch: Batch, progress: Progress | None = None) -> Result:
    """A part for each window, up to the one at which the batch had worked long enough, or Ctrl-C came."""
    began, parts, interrupted = perf_counter(), [], False
    try:
        for window in batch.windows:
            parts.append(_window(batch, window, progress))
            interrupted = parts[-1].summary.pop("interrupted", False)
            if interrupted or perf_counter() - began > 2 * BATCH_SECONDS:
                break
    except KeyboardInterrupt:
        interrupted = True
    return Result({"interrupted": interrupted}, parts=tuple(parts))


def without_answer(window: Periods, failure: Result) -> Result:
    """The same failure, as a window's summary."""
    rows = [{"name": name, "hours": hours} for name, hours in zip(window.names, window.hours, strict=True)]
    return Result(failure.summary | {"periods": rows}, reusable=failure.summary["status"] == "infeasible")


def _window(batch: Batch, window: Periods, progress: Progress | None) -> Result:
    began = perf_counter()
    try:
        market = stack(window)
        result = _solved(batch, market, progress) if batch.firm else _cleared(batch, market, window.offer)
        rows = zip(window.names, result.summary["periods"], strict=True)
        result.summary["periods"] = [{"name": name, **row} for name, row in rows]
    except ClearingError as error:
        result = without_answer(window, Result.failure(str(error), "failed" if batch.firm else "infeasible"))
    except InputError as error:
        result = without_answer(window, Result.failure(f"{error.cause} {error.mend}"))
    except MemoryError:
        result = without_answer(window, Result.failure("The solver ran out of memory."))
    except Exception as error:  # Whatever goes wrong costs one window.
        cause = f"The solver stopped with {type(error).__name__}: {error}"
        result = without_answer(window, Result.failure(cause))
    seconds = round(perf_counter() - began, 6)
    limit = min(seconds, batch.limit) if result.summary.get("interrupted") else batch.limit
    result.summary.update(seconds=seconds, limit=limit if limit < math.inf else None)
    return result


def _cleared(batch: Batch, window: Market, offer: Offer | None) -> Result:
    sides = [outcomes_by_period(window, s) for s in offer.clear(window)] if offer else [clear_window(window)]
    rows, kept = [], []
    for market, outcome, truthful in zip(
        window.stacked.values() or [window], sides[0], sides[-1], strict=True
    ):
        row = {
            "hours": market.hours,
            "welfare": outcome.welfare,
            "quantity": outcome.quantity,
            "truthful_quantity": truthful.quantity,
            "mean_price": mean_price(market, outcome, truthful),
            "congested_lines": len(outcome.congested),
        }
        if offer:
            profit, honest = offer.profit(outcome), offer.profit(truthful)
            row |= {"profit": profit, "truthful_profit": honest, "gain": difference(profit, honest)}
            row["truthful_mean_price"] = mean_price(market, truthful, truthful)
        rows.append(row)
        kept.append(records.clearing_record(market, outcome))
    packed = records.pack(kept) if batch.detail else None
    return Result({"status": "optimal", "verified": True, "message": "", "periods": rows}, packed)


def _solved(batch: Batch, window: Market, progress: Progress | None) -> Result:
    if batch.limit > 0:
        settings = replace(batch.settings, time_limit=batch.limit if batch.limit < math.inf else None)
        whole, periods = solve_window(window, batch.firm, settings, safe=batch.safe, progress=progress)
    else:
        whole, periods = bid_the_truth(window, batch.firm, batch.settings, safe=batch.safe)
    summary: dict[str, Any] = {
        "status": whole.status,
        "verified": whole.verified,
        "profit": whole.profit if whole.verified else None,
        "bound": whole.bound if whole.bound is not None and math.isfinite(whole.bound) else None,
        "method": whole.method,
        "message": " ".join([whole.message, *whole.faults[:1]]).strip(),
        "interrupted": whole.interrupted,
        "periods": [],
    }
    if not whole.verified and not summary["message"]:
        summary["message"] = f"The solver found no bids (status {whole.status})."
    for period in periods:
        row = {key: value for key, value in summarise(period).items() if key not in _OF_THE_WINDOW}
        if truthful := period.truthful:
            row |= {"truthful_welfare": truthful.welfare, "truthful_quantity": truthful.quantity}
            row["truthful_mean_price"] = mean_price(period.market, truthful, truthful)
        summary["periods"].append({"hours": period.market.hours, **row})
    packed = records.pack(list(map(records.solution_record, periods))) if batch.detail else None
    crashed = whole.status == "failed" and whole.outcome is None
    cut_short = whole.interrupted and whole.status != "time_limit"  # Its safe bids are missing.
    return Result(summary, packed, not (crashed or cut_short))


_OF_THE_WINDOW = ("status", "verified", "bound", "message", "exit_code")
