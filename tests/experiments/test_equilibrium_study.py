"""Experiments that sweep equilibria."""

from pathlib import Path

import pytest
import yaml

import blbp_cli
from tests.rivals import PIVOTAL, THREE, covered
from tests.support import read_rows


@pytest.fixture
def sweep(write):
    def swept(document, text, **options):
        write(yaml.safe_dump(document))
        return blbp_cli.sweep(write(f"case: case.yaml\n{text}", "study.yaml"), out="out", jobs=1, **options)

    return swept


def column(key, table="equilibria"):
    return pytest.approx([float(row[key]) for row in read_rows(f"out/{table}.csv")], abs=0.05, rel=0.003)


def test_price_against_contract_cover(sweep):
    text = "equilibrium: {plays: 2}\nvary: {contract_scale: [0, 1, 3]}"
    assert [run["status"] for run in sweep(covered(26), text).runs] == ["equilibrium"] * 3
    assert column("cover") == [0, 10, 30] and column("mean_price") == [100, 100, 10]
    assert read_rows("out/runs.csv")[0].keys() >= {"case", "firm", "solver", "verified", "profit", "seconds"}
    assert "Contract cover" in Path("out/figures/vary_1.svg").read_text()
    assert sweep(covered(26), text).reused == 3


def test_a_varied_contract_scale_multiplies_each_periods_own(sweep):
    day = covered(26) | {"periods": [{"name": "x", "contract_scale": 2}, {"name": "y", "F": 13}]}
    sweep(day, "equilibrium: {plays: 1}\nvary: {contract_scale: [2]}")
    assert column("cover", "runs") == [40, 10] and column("cover") == [25]


def test_a_merger_and_chosen_results_over_periods(sweep):
    day = THREE | {
        "periods": [{"name": "night", "hours": 3, "D": 50}, {"name": "peak", "hours": 1, "D": 100}]
    }
    sweep(day, "equilibrium: {merge: [a, b], plays: 2}\nvary: {demand_scale: [1, 2]}\nresults: [prices.pool]")
    assert column("merged_mean_price", "runs") == [10, 100, 100, 100]
    assert column("merged_mean_price") == [(150 * 10 + 100 * 100) / 250, 100]
    assert column("prices.pool") == [10, (3 * 10 + 100) / 4]


def test_a_run_without_an_equilibrium_has_no_figures(sweep):
    (run,) = sweep(PIVOTAL, "equilibrium: true\ntime_limit: 1e-9\nresults: [prices.pool]").runs
    assert (run["status"], run["verified"]) == ("not_found", False)
    assert run["profit"] is run["mean_price"] is run["prices.pool"] is None


@pytest.mark.parametrize(
    "text, cause",
    [
        ("equilibrium: {merge: [a, z]}", "'z', which is not one of the firms"),
        ("equilibrium: {tolerance: 2}", "tolerance is 2"),
        ("equilibrium: true\nfirms: all", "cannot be rivals"),
        ("equilibrium: true\nfirms: {x: [A], y: [A, B]}", "share A"),
        ("equilibrium: true\nsolvers: [ipopt]", "proves no bound"),
        ("equilibrium: true\nstarts: [zero]", "steer local solvers"),
        ("equilibrium: true\nvary: {contract_scale: [1, 2]}", "no contracts"),
    ],
)
def test_a_bad_experiment_is_refused_at_its_line(sweep, text, cause):
    with pytest.raises(blbp_cli.InputError) as caught:
        sweep(PIVOTAL, text, dry_run=True)
    assert cause in caught.value.cause and "study.yaml" in str(caught.value)
