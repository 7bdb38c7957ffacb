"""Experiment files, and the runs that they make."""

import pytest

import blbp_cli
from blbp_cli.experiments.design.experiment_file import read_experiment
from blbp_cli.experiments.study import ExperimentStudy
from tests.support import CONFIGS, POOL, TWO_NODE, blbp, read_rows, stable_rows

CASE = f"case: '{TWO_NODE}'\n"


def planned(path, **options):
    return blbp_cli.sweep(path, dry_run=True, **options).planned


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        ("", 1),
        ("firms: each", 5),
        ("firms: suppliers", 2),
        ("firms: all", 31),
        ("firms: [[S1], [S2, T]]", 2),
        ("solvers: [sqp, ipopt]\nstarts: [zero, ones, marginal]", 6),
        ("solvers: [global, kkt, sqp]\nstarts: [zero, {random: 10}]", 13),
        ("solvers: [sqp]\nhomotopy: [false, true, {mu: 8, rho: 0.1, steps: 3}]", 3),
        ("vary: {lines.T.capacity: [500, 1500, 2500], demand_scale: [0.8, 1.0]}", 6),
        ("vary: {demand_scale: {from: 0.1, to: 0.3, step: 0.1}}", 3),
        ("vary: {rules.price_cap: {from: 200, to: 100, count: 5}}", 5),
    ],
)
def test_a_dry_run_counts_and_writes_nothing(write, tmp_path, text, runs):
    assert planned(write(CASE + text, "study.yaml")) == runs
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_the_shipped_studies_are_valid():
    assert planned(CONFIGS / "experiments" / "line_capacity.yaml") == 25
    assert planned(CONFIGS / "experiments" / "multistart.yaml") == 8 * (1 + 2 * 100)
    assert "25 runs" in blbp("sweep", CONFIGS / "experiments" / "line_capacity.yaml", "--dry-run").stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("solver: [sqp]", "Did you mean 'solvers'?"),
        ("solvers: [ipot]", "Did you mean 'ipopt'?"),
        ("solvers: []", "empty"),
        ("solvers: [ampl:no_such_program]", "No program"),
        ("starts: [zeros]", "Did you mean 'zero'?"),
        ("firms: {a: [S3]}", "unknown entity"),
        ("firms: {a: []}", "empty"),
        ("vary: {lines.U.capacity: [1]}", "Choose from: T"),
        ("vary: {lines.T.capacity: [1, -1]}", "negative"),
        ("vary: {demand_scal: [1]}", "Did you mean 'demand_scale'?"),
        ("vary: {suppliers.S2.blocks.2.price: [1]}", "from 0 to 1"),
        ("vary: {demand_scale: {from: 1, to: 2, step: -1}}", "never gets"),
        ("vary: {demand_scale: {from: 1, to: 2, step: 1e-9}}", "more than"),
        ("vary: {rules.price_cap: [10], rules.price_floor: [20]}", "above price_cap"),
        ("vary: {matpower.load_value: [10]}", "matpower"),
        ("results: [prices.N3]", "names nothing"),
    ],
)
def test_a_dry_run_finds_bad_input(write, text, words):
    with pytest.raises(blbp_cli.InputError) as caught:
        planned(write(CASE + text, "study.yaml"))
    assert words in str(caught.value)
    assert "study.yaml:2:" in str(caught.value)


def test_lists_and_globs_of_cases(write):
    for name in ("hours/b.yaml", "hours/a.yaml", "other/a.yaml"):
        write(POOL + "firm: [S]", name)
    rows = blbp_cli.sweep(write("case: [hours/*.yaml, other/a.yaml, hours/a.yaml]", "study.yaml")).runs
    assert [(row["case"], row["path"]) for row in rows] == [
        ("a.yaml", "hours/a.yaml"),
        ("b.yaml", "hours/b.yaml"),
        ("a.yaml", "other/a.yaml"),
    ]
    with pytest.raises(blbp_cli.InputError, match="No file matches"):
        planned(write("case: days/*.yaml", "study.yaml"))


@pytest.mark.parametrize(
    ("path", "value", "edit"),
    [
        ("lines.T.capacity", 700, ("capacity: 2500", "capacity: 700")),
        ("suppliers.S2.blocks.1.price", 60, ("price: 36", "price: 60")),
        ("suppliers.S1.blocks[2].quantity", 200, ("35, quantity: 3000", "35, quantity: 200")),
        ("demand_scale", 0.7, ("quantity: 5000", "quantity: 3500")),
        ("demands.D2.blocks.*.price", 150, ("N2, blocks: [{price: 100", "N2, blocks: [{price: 150")),
        ("rules.price_cap", 50, ("free_disposal: true", "free_disposal: true, price_cap: 50")),
        ("bids.T.capacity", 300, ("rules:", "bids: {T: {capacity: 300}}\nrules:")),
    ],
)
def test_a_varied_number_is_the_same_as_an_edited_file(write, path, value, edit):
    study = write(CASE + f"vary: {{'{path}': [{value}]}}", "study.yaml")
    (row,) = blbp_cli.sweep(study, jobs=1).runs
    edited = write(TWO_NODE.read_text().replace(*edit))
    (same,) = ExperimentStudy(read_experiment(edited)).runs()
    (plain,) = ExperimentStudy(read_experiment(TWO_NODE)).runs()
    assert row[path] == value
    assert row["run"] == same.task.key != plain.task.key
    assert row["profit"] == blbp_cli.solve(edited).profit


def test_rows_do_not_depend_on_the_number_of_jobs(write):
    text = (
        "firms: {'3': [S2, T], '5': [D1, S1]}\nsolvers: [global, sqp]\nstarts: [zero, {random: 6, seed: 3}]"
    )
    study = write(CASE + text, "study.yaml")
    for jobs in (1, 3):
        blbp_cli.sweep(study, out=f"jobs_{jobs}", jobs=jobs)
    rows = stable_rows("jobs_1")
    assert rows == stable_rows("jobs_3")
    assert [row["seed"] for row in rows[:8]] == ["", "", "3", "4", "5", "6", "7", "8"]
    assert {row["firm"] for row in rows} == {"S2 T", "D1 S1"}
    assert [row["runs"] for row in read_rows("jobs_1/solvers.csv")] == ["2", "12"]


def test_the_pjm_generators_by_market_power():
    ran = blbp("sweep", CONFIGS / "cases" / "pjm5.yaml", "--firms", "each")
    ranking = [row for row in read_rows("results/ranking.csv") if row["firm"][0] == "G"]
    assert ran.returncode == 0
    assert [row["firm"] for row in ranking[:2]] == ["G5", "G3"]
    # The others have 930 MW for a load of 1,000, so G5 sells the last 70 at the load's value.
    assert float(ranking[0]["gain"]) == pytest.approx(70 * (1000 - 10))
    assert float(ranking[0]["price_rise"]) > 900 and float(ranking[0]["welfare_loss"]) > 0


def test_a_run_without_an_answer_is_a_row(write):
    case = write(POOL + "firm: [S]")
    ran = blbp("sweep", write(f"case: {case.name}\nsolvers: [ipopt, global]\ntime_limit: 1e-9", "study.yaml"))
    assert ran.returncode == 0
    rows = [(row["status"], row["verified"], row["profit"]) for row in read_rows("results/runs.csv")]
    assert rows == [("time_limit", "false", ""), ("optimal", "true", "5000")]
