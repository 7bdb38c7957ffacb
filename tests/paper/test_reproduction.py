"""`blbp sweep --all-problems`, and its check."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest

import blbp_cli
from blbp_cli.paper import comparison
from blbp_cli.paper.config import default_config, read_config
from blbp_cli.paper.study import PaperStudy
from tests.support import CONFIGS, DATA, ROOT, RUNS_POUNCE, blbp, read_rows

PRINTED = read_rows(CONFIGS / "paper" / "tables_6.csv")
AGAINST = {"SNOPT": "SNOPT"} if find_spec("pydrake") or shutil.which("snopt") else {}
AGAINST |= {"filterSQP": "SNOPT", "IPOPT": "IPOPT"}
LOCAL_RUNS = 32 * len(AGAINST)


def keep_only_sqp():
    """It takes a tenth of the others' time."""
    config = Path("configs/paper/experiment.yaml")
    config.write_text(re.sub(r".*solver: (snopt|ipopt).*\n", "", config.read_text()))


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
        (row["problem"], solver) for row in printed for solver in AGAINST if AGAINST[solver] == row["solver"]
    ]
    for row in ours:
        assert (row["note"] == "not an equilibrium") == (
            row["status"] == "Solved" and row["verified"] == "false"
        )
        assert row["profit"] or row["verified"] == "false"
        if row["solver"] == "SNOPT" and not shutil.which("snopt"):
            assert (row["status"] == "Solved") == (int(row["exit_code"]) == 1)


def test_the_match_counts_follow_from_the_tables(paper):
    ours = [row for at in "1234" for row in read_rows(paper[1] / f"table_6_{at}.csv")]
    counts = Counter()
    by_name = {(row["table"], row["problem"], row["solver"]): row for row in PRINTED}
    for row in ours:
        printed = by_name[row["table"], row["problem"], AGAINST[row["solver"]]]
        if row["status"] == "Solved" and printed["profit"]:
            counts[row["solver"]] += float(row["profit"]) == pytest.approx(float(printed["profit"]), 1e-4, 1)
    compared = read_rows(paper[1] / "comparison.csv")
    assert counts["IPOPT"] >= 25 and counts["filterSQP"] >= 19
    assert counts["SNOPT"] >= 15 or "SNOPT" not in AGAINST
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
    assert len(gaps) == LOCAL_RUNS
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
    keep_only_sqp()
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
    assert blbp_cli.sweep(all_problems=True).reused == LOCAL_RUNS + 31
    assert read_rows("results/table_6_4.csv") == read_rows(paper[1] / "table_6_4.csv")
    blbp("init")
    keep_only_sqp()
    assert blbp_cli.sweep(all_problems=True, check=True).reused == 0
    again = [row for row in read_rows(paper[1] / "table_6_4.csv") if row["solver"] == "filterSQP"]
    assert read_rows("results/table_6_4.csv") == again


def test_without_drake_no_row_is_snopts_and_one_line_says_how_to_get_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "pydrake.solvers", None)
    study = PaperStudy(None, None)
    assert Counter(run.labels["solver"] for run in study.runs()) == {"sqp": 32, "ipopt": 32, "global": 31}
    (notice,) = study.warnings
    assert re.fullmatch(r"The tables have no SNOPT rows.*pip install.*", notice)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize("has_wheel", [True, False])
def test_make_tables_goes_on_without_a_drake_wheel(program, tmp_path, has_wheel):
    program("python", f"sys.exit('.[snopt]' in sys.argv and {not has_wheel})")
    program("blbp", "print('swept', *sys.argv[1:])")
    shutil.copy(ROOT / "Makefile", tmp_path)
    ran = subprocess.run(["make", "tables", "VENV=.", "-o", ".installed"], capture_output=True, text=True)
    assert ran.returncode == 0 and "swept sweep --all-problems" in ran.stdout
    assert ("no wheel" in ran.stderr, Path(".installed-snopt").exists()) == (not has_wheel, has_wheel)


def test_the_releases_config_still_serves():
    blbp("init")
    config = Path("configs/paper/experiment.yaml")
    config.write_text(config.read_text().replace("least_matches: 15, ", ""))
    assert blbp_cli.sweep(config, all_problems=True, dry_run=True).planned == LOCAL_RUNS + 31


def test_the_docs_explain_each_committed_snopt_row_that_differs():
    text = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    explained = re.findall(r"^\| (6\.\d) \| (\d) \| [\w,]+ \| ([\d,]+) \|", text, re.MULTILINE)
    assert explained == [
        (row["table"], row["problem"], f"{float(row['profit']):,.0f}")
        for row in read_rows(ROOT / "results" / "comparison.csv")
        if row["solver"] == "SNOPT" and row["matches"] == "false"
    ]


def test_an_installed_snopt_adds_its_rows(program, monkeypatch):
    monkeypatch.setenv("PATH", f"{program('snopt', RUNS_POUNCE).parent}{os.pathsep}{os.environ['PATH']}")
    solvers = Counter(run.labels["solver"] for run in PaperStudy(None, None).runs())
    assert solvers == {"ampl:snopt": 32, "sqp": 32, "ipopt": 32, "global": 31}
