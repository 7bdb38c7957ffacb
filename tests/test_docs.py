"""The docs' links lead somewhere, and their examples work."""

import re

import pytest

import blbp_cli
from tests.support import ROOT, TWO_NODE, blbp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").casefold()


def test_the_case_files(write, load):
    write(TWO_NODE.read_text(), "two_node.yaml")
    whole, with_bids, changed = map(load, examples("configs.md", "yaml"))
    assert blbp_cli.solve(whole).profit == 364_000
    assert blbp_cli.clear(with_bids).prices == {"N1": 25, "N2": 100}
    assert "D1" not in changed.market.entities


def test_the_experiment_file(write):
    write(TWO_NODE.read_text(), "two_node.yaml")
    (text,) = examples("sweeps.md", "yaml")
    assert blbp_cli.sweep(write(text), dry_run=True).planned == 2 * (1 + 22) * 5 * 2


def test_the_python_example(capsys):
    blbp("init")
    (code,) = examples("commands.md", "python")
    exec(code)
    assert "optimal True 364000.0" in capsys.readouterr().out


def test_the_worked_example(write):
    blbp("init")
    write(*examples("example.md", "yaml"), "capped.yaml")
    commands = [*examples("example.md", "sh"), "blbp sweep capped.yaml --firms suppliers"]
    printed = "".join(blbp(*command.split()[1:], check=True).stdout for command in commands)
    for figure in ("39.94", "69,300", "967.11", "15,433.57", "11.45", "671.25", "15,433.27"):
        assert figure in printed and figure in (ROOT / "docs" / "example.md").read_text(encoding="utf-8")
