"""A window's clearings and bids in full, packed for the store."""

from __future__ import annotations

import json
import zlib
from typing import Any

from blbp_cli.market.model import Market, bids_to_dict
from blbp_cli.market.settlement import Outcome
from blbp_cli.market.shortfalls import shortfalls
from blbp_cli.solvers.solution import Solution

Record = dict[str, Any]


def clearing_record(market: Market, outcome: Outcome) -> Record:
    return {"outcome": outcome.to_dict(), "warnings": shortfalls(market, outcome)}


def solution_record(solution: Solution) -> Record:
    return {
        "bids": None if solution.bids is None else bids_to_dict(solution.bids),
        "safe": solution.safe and solution.safe.to_dict(),
        "outcome": solution.outcome and solution.outcome.to_dict(),
        "truthful": solution.truthful and solution.truthful.to_dict(),
    }


def pack(records: list[Record]) -> bytes:
    return zlib.compress(json.dumps(records, separators=(",", ":")).encode(), 1)


def unpack(packed: bytes) -> list[Record]:
    return json.loads(zlib.decompress(packed))
