"""Files as users have them: each row of expected.csv is one run of a command."""

import json
from functools import reduce
from operator import getitem

import pytest
from typer.testing import CliRunner

from blbp_cli.cli import app
from tests.support import DATA, read_rows

FAULTS = DATA / "faults"


@pytest.mark.parametrize(
    "trial", read_rows(FAULTS / "expected.csv"), ids=lambda trial: f"{trial['case']} {trial['command']}"
)
def test_trial(trial):
    arguments = [*trial["command"].split(), str(FAULTS / trial["case"]), "--json"]
    ran = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert ran.exit_code == int(trial["exit"]), ran.stderr
    # A file's name must not stand in for the message.
    assert trial["stderr_names"] in ran.stderr.replace(str(FAULTS / trial["case"]), "")
    for pair in trial["expect"].split():
        key, _, expected = pair.partition("=")
        found = reduce(getitem, key.split("."), json.loads(ran.stdout))
        assert found == (expected if isinstance(found, str) else pytest.approx(float(expected))), key
