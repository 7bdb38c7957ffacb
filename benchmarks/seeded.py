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
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=200), encoding="utf-8"
    )
    return path


def _day(base: str, document: Document) -> Document:
    """The firm gets a battery at its first node."""
    scales = (round(0.9 - 0.2 * math.cos((hour - 4) * math.pi / 12), 3) for hour in range(24))
    node = document["suppliers"][document["firm"][0]]["node"]
    return {
        "base": f"../benchmark/{base}.yaml",
        "periods": [{"name": f"h{at}", "demand_scale": scale} for at, scale in enumerate(scales, 1)],
        "storage": {"B1": {"node": node, "power": 400, "energy": 1600, "efficiency": 0.88}},
        "firm": [*document["firm"], "B1"],
    }


def scenarios(base: str, count: int) -> Document:
    draw = random.Random(0)
    rows = [{"name": f"s{at}", "demand_scale": round(draw.uniform(0.8, 1.2), 6)} for at in range(count)]
    return {"base": base, "scenarios": rows}


def write_cases(folder: Path) -> Path:
    hours = {f"pool_{blocks}": zonal(1, 2 * blocks // 3) for blocks in (1000, 10_000)}
    hours |= {
        f"zonal_{zones}x{blocks}": zonal(zones, blocks) for zones, blocks in ((6, 40), (12, 100), (30, 200))
    }
    hours |= {
        f"grid_{buses}": grid(buses, size)
        for buses, size in ((73, 4), (118, 4), (300, 13), (500, 20), (1354, 54))
    }
    documents = {f"benchmark/{name}": document for name, document in hours.items()}
    documents |= {f"periods/day_{name}": _day(name, hours[name]) for name in ("pool_1000", "zonal_6x40")}
    for kind, size, count in (("pool", "1000", 10), ("pool", "1000", 100), ("zonal", "6x40", 10)):
        documents[f"scenarios/risk_{kind}_{count}"] = scenarios(f"../benchmark/{kind}_{size}.yaml", count)
    for name, document in documents.items():
        write_case(folder / f"{name}.yaml", document)
    return folder
