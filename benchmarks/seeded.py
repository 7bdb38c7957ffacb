"""Seeded markets of the benchmark's sizes, for a clone that lacks its case files."""

from __future__ import annotations

import math
import random
from pathlib import Path
from typing import Any

import yaml

Document = dict[str, Any]


def _blocks(draw: random.Random, count: int, prices: tuple[float, float], total: float) -> list[Document]:
    drawn = sorted(round(draw.uniform(*prices), 2) for _ in range(count))
    return [{"price": price, "quantity": round(draw.uniform(0.2, 1.8) * total / count, 2)} for price in drawn]


def zonal(zones: int, blocks: int, seed: int = 0) -> Document:
    """Each zone has this many offers and half as many bids. The firm has plants in up to three."""
    draw, names = random.Random(seed), [f"Z{at}" for at in range(1, zones + 1)]
    suppliers = {
        f"S{z[1:]}": {"node": z, "blocks": _blocks(draw, blocks, (5, 200), draw.uniform(6e3, 1e4))}
        for z in names
    }
    demands = {
        f"D{z[1:]}": {"node": z, "blocks": _blocks(draw, blocks // 2, (20, 300), draw.uniform(3e3, 6e3))}
        for z in names
    }
    firm = {
        f"F{z[1:]}": {"node": z, "blocks": _blocks(draw, 5, (10, 60), 1500)}
        for z in draw.sample(names, min(zones, 3))
    }
    lines = {
        f"{other}-{zone}": {"from": other, "to": zone, "capacity": 50 * draw.randint(4, 22)}
        for at, zone in enumerate(names)
        for other in draw.sample(names[:at], min(at, 2))
    }
    return {"suppliers": suppliers | firm, "demands": demands, "lines": lines, "firm": list(firm)}


def grid(buses: int, firm_size: int, seed: int = 0) -> Document:
    """Buses scattered on a square, each joined to its nearest earlier ones."""
    draw = random.Random(seed)
    places = [(draw.random(), draw.random()) for _ in range(buses)]
    lines: Document = {}
    for bus, place in enumerate(places):
        distances = {other: math.dist(place, places[other]) for other in range(bus)}
        for other in sorted(distances, key=distances.__getitem__)[: draw.choice((1, 2))]:
            capacity = round(draw.uniform(120, 400) + 2500 * distances[other])
            lines[f"L{len(lines) + 1}"] = {
                "from": other,
                "to": bus,
                "reactance": round(0.01 + distances[other], 4),
                "capacity": capacity,
            }
    plants = {
        f"G{bus}": {"node": bus, "blocks": _blocks(draw, 2, (10, 60), 260)}
        for bus in draw.sample(range(buses), buses // 5)
    }
    loads = {
        f"D{bus}": {"node": bus, "blocks": _blocks(draw, 1, (1000, 1000), 50)}
        for bus in draw.sample(range(buses), 3 * buses // 5)
    }
    return {
        "suppliers": plants,
        "demands": loads,
        "lines": lines,
        "firm": draw.sample(list(plants), firm_size),
    }


def write_case(path: Path, document: Document) -> Path:
    path.write_text(
        yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=200), encoding="utf-8"
    )
    return path


def write_cases(folder: Path) -> list[Path]:
    documents = {f"pool_{blocks}": zonal(1, 2 * blocks // 3) for blocks in (1000, 10_000)}
    documents |= {
        f"zonal_{zones}x{blocks}": zonal(zones, blocks) for zones, blocks in ((6, 40), (12, 100), (30, 200))
    }
    documents |= {
        f"grid_{buses}": grid(buses, size)
        for buses, size in ((73, 4), (118, 4), (300, 13), (500, 20), (1354, 54))
    }
    return [write_case(folder / f"{name}.yaml", document) for name, document in documents.items()]
