"""`blbp sweep --all-problems`, and its check."""

import json
import os
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import blbp_cli
from blbp_cli.paper import comparison
from blbp_cli.paper.config import default_config, read_config
from blbp_cli.paper.study import PaperStudy
from tests.support import CONFIGS, DATA, ROOT, RUNS_POUNCE, blbp, read_rows

PRINTED = read_rows(CONFIGS / "paper" / "tables_6.csv")


def test_the_check_passes(paper):
    ran, _ = paper
    assert ran.returncode == 0, ran.stdout
    assert "Table 6.4" in ran.stdout and "Check passed" in ran.stdout


@pytest.mark.parametrize("table", ["6.1", "6.2", "6.3", "6.4"])
def test_the_tables_have_the_papers_columns_and_order(paper, table):
    ours = read_rows(paper[1] / f"table_{table.replace('.', '_')}.csv")
    printed = [row for row in PRINTED if row["table"] == table]
    assert list(ours[0])[: len(printed[0])] == list(printed[0])
    assert [(row["problem"], row["solver"]) for row in ours] == [
        (row["problem"], row["solver"].replace("SNOPT", "filterSQP")) for row in printed
    ]
    for row in ours:
        assert (row["note"] == "not an equilibrium") == (
            row["status"] == "Solved" and row["verified"] == "false"
        )


def test_the_match_counts_follow_from_the_tables(paper):
    ours = [row for at in "1234" for row in read_rows(paper[1] / f"table_6_{at}.csv")]
    counts = Counter()
    for row, printed in zip(ours, PRINTED, strict=True):
        if row["profit"] and printed["profit"]:
            counts[row["solver"]] += float(row["profit"]) == pytest.approx(float(printed["profit"]), 1e-4, 1)
    compared = read_rows(paper[1] / "comparison.csv")
    assert counts["IPOPT"] >= 25 and counts["filterSQP"] >= 19
    assert counts == Counter(row["solver"] for row in compared if row["matches"] == "true")
    assert {(r["table"], r["problem"]) for r in compared if r["verdict"].startswith("the printed point")} == {
        ("6.1", "4"),
        ("6.4", "4"),
        ("6.1", "6"),
        ("6.2", "6"),
        ("6.3", "6"),
    }


def test_the_ownerships_and_the_gaps(paper):
    def by_firm(rows, key):
        return {frozenset(row["firm"].split()): float(row[key]) for row in rows}

    ours, known = read_rows(paper[1] / "ownerships.csv"), read_rows(DATA / "ownerships.csv")
    assert by_firm(ours, "profit") == pytest.approx(by_firm(known, "optimal_profit"))
    gaps = read_rows(paper[1] / "gaps.csv")
    assert len(gaps) == 64
    for row in gaps:
        if row["verified"] == "true":
            missed = 100 * (1 - float(row["profit"]) / float(row["optimum"]))
            assert float(row["gap_percent"]) == pytest.approx(missed, abs=1e-4)
        else:
            assert row["profit"] == row["gap_percent"] == ""


@pytest.mark.parametrize("name", ["table_4_2", "table_5_1"])
def test_the_committed_tables_are_current(paper, name):
    assert read_rows(ROOT / "results" / f"{name}.csv") == read_rows(paper[1] / f"{name}.csv")


def test_the_check_fails_on_a_changed_market():
    blbp("init")
    case = Path("configs/cases/two_node.yaml")
    case.write_text(case.read_text().replace("price: 35", "price: 33"))
    ran = blbp("sweep", "--all-problems", "--check")
    assert ran.returncode == 1
    for words in ("Table 4.2 differs", "Problem 1 has an optimal profit of", "rows match the paper;"):
        assert words in ran.stdout


def test_the_check_fails_when_the_start_changes_nothing():
    config = replace(read_config(default_config(), None), solvers=[])
    run = {"verified": True, "status": "solved", "homotopy": None, "label": "1", "solver": "sqp"}
    for profits, fails in (((5e3, 5e3), True), ((5e3, 6e3), False)):
        found = comparison.failures(config, [], [{**run, "profit": profit} for profit in profits], {}, [])
        assert any("The start changes no" in failure for failure in found) == fails


def test_stored_runs_serve_the_tables_but_never_the_check(paper):
    shutil.copytree(paper[1], "results")
    assert blbp_cli.sweep(all_problems=True).reused == 64 + 31
    assert blbp_cli.sweep(all_problems=True, check=True).reused == 0
    assert read_rows("results/table_6_4.csv") == read_rows(paper[1] / "table_6_4.csv")


def test_nothing_is_labelled_snopt_without_it(paper):
    assert "SNOPT" not in json.loads((paper[1] / "sweep.json").read_text())["versions"]
    assert not any("SNOPT" in path.read_text() for path in paper[1].glob("table_*"))


def test_an_installed_snopt_adds_its_rows(program, monkeypatch):
    monkeypatch.setenv("PATH", f"{program('snopt', RUNS_POUNCE).parent}{os.pathsep}{os.environ['PATH']}")
    solvers = Counter(run.labels["solver"] for run in PaperStudy(None, None).runs())
    assert solvers == {"ampl:snopt": 32, "sqp": 32, "ipopt": 32, "global": 31}
