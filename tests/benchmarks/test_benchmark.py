"""The benchmark's own workings. No test judges a speed."""

import subprocess
import sys

import pytest

from benchmarks import safe
from benchmarks.measure import Target, run_python, targets_table
from benchmarks.seeded import write_case, zonal
from tests.support import read_rows


def test_both_solvers_are_measured_and_a_wrong_reference_shows(write, tmp_path):
    write("case,optimal_profit\nzonal_small.yaml,1\n", "cases/expected.csv")
    write_case(tmp_path / "cases" / "zonal_small.yaml", zonal(2, 6))
    command = [sys.executable, "-m", "benchmarks", "--cases", "cases", "--part", "solvers"]
    subprocess.run(command, check=True, capture_output=True)
    (row,) = read_rows("results/benchmark.csv")
    assert float(row["global_profit"]) == pytest.approx(float(row["kkt_profit"]))
    assert float(row["ratio"]) == pytest.approx(
        float(row["kkt_seconds"]) / float(row["global_seconds"]), 0.01
    )
    assert [target["met"] for target in read_rows("results/benchmark_targets.csv")[:2]] == ["false", "true"]


def test_peak_memory_is_the_measured_processs_own():
    assert run_python("-c", "pass").peak_mb < 50 < 200 < run_python("-c", "held = b'x' * 200 * 2**20").peak_mb


def test_a_target_is_met_or_missed():
    targets = [Target("a", 9, least=10), Target("b", 9, most=10), Target("c", 9)]
    assert [row[-1] for row in targets_table("targets", "", targets, "").rows] == [False, True, None]


def test_safe_bids_are_counted_by_their_ending(unhurried, monkeypatch):
    assert [safe.judge(seed) for seed in (1, 27, 68)] == [
        safe.CLOSE,
        "No bids can do better",
        "No safe bids were found.",
    ]
    monkeypatch.setattr(safe.dispatch, "find_safe_bids", lambda *_: None)
    assert safe.judge(1) == safe.BELOW_TRUTH


def test_the_survey_of_grids_records_each_ending(write):
    text = (
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 5 0 0];\nmpc.gen = [1 0 0 0 0 1 100 1 9 0];\nmpc.branch = [];\n"
    )
    write(text, "packages/matpower/data/case_free.m")
    write(text + "mpc.gencost = [2 0 0 2 20 0];\n", "packages/pglib_opf_case1.m")
    write("", "packages/pglib_opf_case20000.m")
    subprocess.run([sys.executable, "-m", "benchmarks.grids", "packages"], check=True)
    assert [row["result"] for row in read_rows("results/grids.csv")] == ["refused", "cleared"]
