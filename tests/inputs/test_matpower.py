import math
import re

import numpy as np
import pytest

import blbp_cli
from blbp_cli import Block
from tests.support import shared

BUSES = ["1 3 0 0 0 0 1 1 0 230 1 1.1 0.9", "7 1 100 0 0 0 1 1 0 230 1 1.1 0.9"]
GENERATORS = ["1 0 0 0 0 1 100 1 150 0", "7 0 0 0 0 1 100 1 90 0"]
BRANCHES = ["1 7 0 0.1 0 60 0 0 0 0 1 -360 360"]
COSTS = ["2 0 0 2 10 0", "2 0 0 2 30 0"]


def grid(bus=BUSES, gen=GENERATORS, branch=BRANCHES, gencost=COSTS, dcline=(), after=""):
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost, "dcline": dcline}
    body = "".join(
        f"mpc.{name} = [\n" + "".join(f"\t{row};\n" for row in rows) + "];\n"
        for name, rows in tables.items()
        if rows
    )
    return (
        "function mpc = grid\n% A comment; with [brackets]\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        + body
        + after
    )


@pytest.fixture
def read(load):
    return lambda **tables: load(grid(**tables), "grid.m")


def test_the_mapping_with_gaps_in_bus_numbers(read):
    outcome = blbp_cli.clear(read())
    assert (outcome.prices, outcome.flows) == ({"1": 10, "7": 30}, {"L1": 60})
    assert outcome.dispatch == {"G1": [60], "G2": [40], "D7": [100]}


@pytest.mark.parametrize("rating", ["0", "Inf"])
def test_an_unlimited_line(read, rating):
    assert read(branch=[BRANCHES[0].replace("60", rating, 1)]).market.lines[0].capacity == math.inf


def test_infinite_generator_limits_never_bind(read):
    case = read(
        gen=["1 0 0 Inf -Inf 1 100 1 Inf 0", GENERATORS[1]], branch=[BRANCHES[0].replace("60", "0", 1)]
    )
    assert blbp_cli.clear(case).prices == {"1": 10, "7": 10}


@pytest.mark.parametrize(
    ("cost", "blocks"),
    [
        ("1 0 0 3 0 0 50 500 150 2500", [(10, 50), (20, 100)]),
        ("2 0 0 2 10 0 99 99 99 99", [(10, 150)]),
        ("1 0 0 2 0 0 150 1500 0 0", [(10, 150)]),
        ("2 0 0 4 0 0 10 5", [(10, 150)]),
        ("2 0 0 3 0.1 10 5", [(15, 50), (25, 50), (35, 50)]),
    ],
    ids=["piecewise", "padded polynomial", "padded piecewise", "zero higher orders", "quadratic"],
)
def test_cost_curves(read, cost, blocks):
    found = read(gencost=[cost, COSTS[1]]).market.entities["G1"].blocks
    assert np.array(found) == pytest.approx(np.array(blocks))


def test_reactive_costs_and_mixed_separators_change_nothing(read):
    untidy = [row.replace(" ", ",\t", 3).replace("230", " 230 ,") for row in BUSES]
    assert read(bus=untidy, gencost=[*COSTS, "2 0 0 2 77 0", "2 0 0 2 88 0"]).market == read().market


def test_forced_blocks_negative_loads_and_pumps(read):
    market = read(
        bus=[BUSES[0].replace("3 0 0 0", "3 -8 0 3"), BUSES[1]],
        gen=["1 0 0 0 0 1 100 1 150 20", "7 0 0 0 0 1 100 1 90 -15"],
    ).market
    assert (market.entities["I1"].blocks, market.bids["I1"]) == ((Block(0, 5),), (Block(-1000, 5),))
    assert market.bids["G1"] == (Block(-1000, 20), Block(10, 130))
    assert market.entities["P2"].blocks == (Block(30, 15),)
    assert {p.name: p.must_run for p in market.suppliers} == {"I1": (0,), "G1": (0,), "G2": ()}
    assert {p.name: p.is_load for p in market.demands} == {"D7": True, "P2": False}


def test_pmin_ignore_lets_every_generator_run_from_zero(load, tmp_path):
    (tmp_path / "grid.m").write_text(grid(gen=["1 0 0 0 0 1 100 1 150 20", "7 0 0 0 0 1 100 1 -5 -15"]))
    market = load("matpower: {file: grid.m, pmin: ignore}").market
    assert (market.entities["G1"].blocks, market.entities["P2"].blocks) == (((10, 150),), ((30, 15),))
    assert not market.bids and not market.entities["G1"].must_run


def test_islands_dc_lines_and_rows_out_of_service(read):
    tables = {
        "bus": [*BUSES, "9 3 20 0 0 0 1 1 0 230 1 1.1 0.9", "12 4 50 0 0 0 1 1 0 230 1 1.1 0.9"],
        "gen": [*GENERATORS, "9 0 0 0 0 1 100 0 99 0", "9 0 0 0 0 1 100 1 99 0"],
        "gencost": [*COSTS, "2 0 0 2 1 0", "2 0 0 2 55 0"],
    }
    assert blbp_cli.clear(read(**tables)).prices == {"1": 10, "7": 30, "9": 55}
    linked = read(**tables, dcline=["1 9 1 0 0 0 0 1 1 -5 15 0 0 0 0 1 0.01"])
    outcome = blbp_cli.clear(linked)
    assert (outcome.flows["DC1"], outcome.dispatch["G4"]) == (15, [5])
    assert "G3" not in outcome.dispatch and len(linked.warnings) == 1 and "losses" in linked.warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (grid(gencost=()), "no generator costs"),
        (grid(after="mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3;\n"), "convert units"),
        (grid(after="system('touch ran');\n"), "never runs"),
        (grid(branch=["1 8 0 0.1 0 60 0 0 0 0 1"]), "Bus 8"),
        (grid(bus=[BUSES[0], "7 1 100"]), "3 columns"),
        (grid(bus=[BUSES[0], BUSES[1].replace("100", "100/3")]), "not a plain number"),
        (grid(gencost=["1 0 0 3 0 0 50 1000 150 1500", COSTS[1]]), "not convex"),
        (grid()[:-4], "not closed"),
    ],
)
def test_refusals_name_their_cause(refusal, content, words):
    error = refusal(content, "grid.m")
    assert words in str(error) and error.line


def _pypower(tables):
    from pypower.api import ppoption, rundcopf

    tables["branch"][:, 11:13] = -360, 360
    tables["gen"] = np.hstack([tables["gen"], np.zeros((len(tables["gen"]), 21 - tables["gen"].shape[1]))])
    tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL", "PDIPM_FEASTOL"), 1e-9)
    # 200 is PYPOWER's own solver. By default it would take MOSEK wherever that is installed.
    options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200, **tight)
    return rundcopf({"version": "2", "baseMVA": 100.0, **tables}, options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["5_pjm", "30_ieee", "73_ieee_rts", "118_ieee", "300_ieee", "500_goc", "1354_pegase"]
)
def test_cost_and_prices_equal_pypowers_with_linear_costs(load, name):
    text = re.sub("%.*", "", shared(f"data/pglib_opf_case{name}.m").read_text())
    found = dict(re.findall(r"mpc\.(bus|gen|branch|gencost) = \[(.*?)\]", text, re.DOTALL))
    tables = {key: np.loadtxt(body.replace(";", "").splitlines()) for key, body in found.items()}
    tables["gencost"][:, [4, 6]] = 0
    case = load(
        grid(**{key: [" ".join(map(repr, row)) for row in rows.tolist()] for key, rows in tables.items()}),
        "grid.m",
    )
    outcome, theirs = blbp_cli.clear(case), _pypower(tables)
    cost = sum(
        sign * block.price * runs
        for sign, group in ((1, case.market.suppliers), (-1, case.market.demands))
        for p in group
        for block, runs in zip(p.blocks, outcome.dispatch[p.name], strict=True)
        if p.name[0] in "GP"
    )
    assert theirs["success"]
    assert cost == pytest.approx(theirs["f"], rel=1e-8)
    assert outcome.prices == pytest.approx({str(int(bus[0])): bus[13] for bus in theirs["bus"]}, abs=1e-6)
