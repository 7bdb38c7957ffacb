"""One solver on one case, in a process of its own: `trial CASE SOLVER LIMIT SEED`. Prints JSON."""

from __future__ import annotations

import json
import random
import sys
from statistics import median
from time import perf_counter
from typing import Any

from blbp_cli.api import load_case, solve
from blbp_cli.solvers import registry

REPEATS, ENOUGH_SECONDS = 7, 5.0


def trial(path: str, solver: str, limit: float, seed: int) -> dict[str, Any]:
    """A seed above 0 draws another firm of generators. Times are medians over the repeats."""
    reads: list[float] = []
    solves: list[float] = []
    while len(solves) < REPEATS and sum(solves) < ENOUGH_SECONDS:
        began = perf_counter()
        case = load_case(path)
        reads.append(perf_counter() - began)
        plants = [p.name for p in case.market.suppliers if p.name[0] == "G" and p.blocks[-1].quantity > 0]
        draw = random.Random(seed)
        drawn = (draw.sample(plants, len(case.firm)) for _ in range(100))
        firm = next(other for other in drawn if set(other) != set(case.firm)) if seed else case.firm
        solution = solve(case, firm=firm, solver=solver, time_limit=limit, safe=False)
        solves.append(solution.seconds)
    answer = {key: getattr(solution, key) for key in ("status", "verified", "profit", "bound")}
    return answer | {
        "seconds": median(solves),
        "read_seconds": median(reads),
        "version": registry.version(solver),
    }


if __name__ == "__main__":
    print(json.dumps(trial(sys.argv[1], sys.argv[2], float(sys.argv[3]), int(sys.argv[4]))))
