import pytest

import blbp_cli
from blbp_cli import Homotopy
from blbp_cli.solvers import homotopy, registry
from tests.support import CONFIGS


@pytest.mark.parametrize("solver", ["ipopt", "sqp", "ampl:pounce"])
def test_each_local_solver_finds_a_verified_equilibrium(two_node, solver):
    solution = blbp_cli.solve(two_node, solver=solver)
    assert (solution.status, solution.verified, solution.bound) == ("solved", True, None)
    assert 355_000 - 1 <= solution.profit <= 364_000 + 1


@pytest.mark.parametrize("name", ["pool", "single_supplier", "pjm5"])
def test_the_same_model_serves_other_markets(name):
    path = CONFIGS / "cases" / f"{name}.yaml"
    local, best = blbp_cli.solve(path, solver="sqp"), blbp_cli.solve(path)
    assert local.verified
    assert local.truthful_profit - 0.01 <= local.profit <= best.profit + 0.01


@pytest.mark.parametrize("solver", ["ipopt", "sqp", "ampl:pounce"])
def test_the_homotopy_follows_its_schedule_with_one_model(two_node, solver, monkeypatch):
    built, model = [], homotopy.StrongDualityModel
    monkeypatch.setattr(homotopy, "StrongDualityModel", lambda problem: built.append(1) or model(problem))
    solution = blbp_cli.solve(two_node, solver=solver, start="zero", homotopy=Homotopy(8, 0.25, 3))
    assert [step.mu for step in solution.path] == [8, 2, 0.5]
    assert len(built) == 1


def test_a_gap_left_open_keeps_the_status_and_fails_verification(two_node):
    solution = blbp_cli.solve(two_node, solver="ipopt", homotopy=Homotopy(mu=5000, steps=1))
    assert (solution.status, solution.verified, solution.safe, solution.impact) == (
        "solved",
        False,
        None,
        None,
    )
    assert solution.faults


def test_a_random_start_depends_on_its_seed_alone(two_node):
    first, again, other = (
        blbp_cli.solve(two_node, solver="ipopt", start="random", seed=s).bids for s in (1, 1, 2)
    )
    assert first == again != other


def test_missing_snopt_gets_one_line(two_node, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(blbp_cli.InputError, match=r"^SNOPT needs a licence[^\n]*sqp\.$"):
        blbp_cli.solve(two_node, solver="snopt")


def test_only_snopt_is_labelled_snopt():
    assert [registry.label(name) for name in ("snopt", "sqp", "ampl:pounce")] == [
        "SNOPT",
        "filterSQP",
        "ampl:pounce",
    ]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("os.kill(os.getpid(), signal.SIGSEGV)", "failed", "crashed (SIGSEGV)"),
        ("print('No licence found'); sys.exit(3)", "failed", "status 3. No licence found"),
        ("open(sys.argv[1][:-2] + 'sol', 'w').write('nonsense')", "failed", "broken"),
        ("time.sleep(600)", "time_limit", "time limit"),
    ],
)
def test_a_broken_executable_gives_no_answer(two_node, program, body, status, words):
    solution = blbp_cli.solve(two_node, solver=f"ampl:{program('broken', body)}", time_limit=3)
    assert (solution.status, solution.verified, solution.profit) == (status, False, None)
    assert words in solution.message
