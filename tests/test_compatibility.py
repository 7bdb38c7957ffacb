"""All that a release offered is still there. `tests/surface.py` recorded it by running that release."""

import json
from importlib import import_module

import pytest

import blbp_cli
from tests import surface
from tests.support import DATA

RELEASE = json.loads((DATA / "release_d0cd6db.json").read_bytes())


def lost(then, now):
    missing = {key: [name for name in names if name not in now.get(key, ())] for key, names in then.items()}
    return {key: names for key, names in missing.items() if names}


@pytest.mark.parametrize("part", surface.PARTS)
def test_no_name_argument_flag_key_column_or_file_is_lost(part):
    assert not lost(RELEASE[part], surface.PARTS[part]())


def test_the_paper_keeps_its_files_and_columns(paper):
    assert not lost(RELEASE["paper"], surface.written(paper[1]))


def test_no_new_argument_is_required():
    for function, arguments in surface.python().items():
        if function.endswith("()") and function in RELEASE["python"]:
            assert surface.required(arguments) <= surface.required(RELEASE["python"][function]), function


def test_public_names_are_still_in_their_modules():
    for name, module in RELEASE["homes"].items():
        assert getattr(import_module(module), name) is getattr(blbp_cli, name)
