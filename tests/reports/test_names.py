"""Names that mean something to HTML, a spreadsheet, LaTeX, Markdown, rich, matplotlib or a path stay text."""

import re
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
import yaml
from markdown_it import MarkdownIt

from tests.reports.viewers import Page, latex_as_text
from tests.support import blbp, read_rows

NAMES = ["<b>x</b>", "=1+1", "50%_&", "a|b", "[red]", "$x$", "../x", "_y\\z", ":smile:", "@a;=2"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The folder in which every command ran, and what each printed. Each name is a supplier and its node."""
    folder = tmp_path_factory.mktemp("names") / "work"
    folder.mkdir()
    case = {
        "name": NAMES[0],
        "suppliers": {
            name: {"node": name, "blocks": [{"price": 10 + at, "quantity": 20}]}
            for at, name in enumerate(NAMES)
        },
        "demands": {"D": {"node": "hub", "blocks": [{"price": 90, "quantity": 150}]}},
        "lines": {f"L{at}": {"from": name, "to": "hub", "capacity": 19} for at, name in enumerate(NAMES)},
        "firm": NAMES[:2],
    }
    (folder / "case.yaml").write_text(yaml.safe_dump(case))
    commands = [
        ["clear", "case.yaml", "--out", "results/one", "--plot"],
        ["solve", "case.yaml", "--out", "results/one", "--plot"],
        ["sweep", "case.yaml", "--firms", "suppliers"],
    ]
    return folder, [blbp(*command, cwd=folder, check=True).stdout for command in commands]


def missing(text):
    return [name for name in NAMES if name not in text]


def test_in_the_terminal(made):
    assert [missing(printed) for printed in made[1]] == [[], [], []]


def test_in_html(made):
    page = Page((made[0] / "results/report.html").read_text(encoding="utf-8"))
    assert not missing(page.texts) and "b" not in page.tags


def test_in_csv(made):
    firms = [row["firm"] for row in read_rows(made[0] / "results/runs.csv")]
    assert sorted(firms) == sorted(f"'{name}" if name[0] in "=@" else name for name in NAMES)
    for path in made[0].rglob("*.csv"):
        assert not any(cell.startswith(("=", "@")) for row in read_rows(path) for cell in row.values())


@pytest.mark.parametrize("file", ["ranking.md", "one/solution_profits.md"])
def test_in_markdown(made, file):
    source = (made[0] / "results" / file).read_text(encoding="utf-8")
    page = Page(MarkdownIt("commonmark").enable("table").render(source))
    assert not missing(page.texts) and "b" not in page.tags


@pytest.mark.parametrize("file", ["ranking.tex", "one/clearing_prices.tex"])
def test_in_latex(made, file):
    # The default font draws an underscore as a rule, which is no character in the PDF.
    text = latex_as_text(made[0] / "results" / file)
    assert [
        name for name in NAMES if not re.search(re.escape(name.lstrip("_")).replace("_", ".?"), text)
    ] == []


@pytest.mark.parametrize("file", ["figures/ranking.svg", "one/solution_network.svg"])
def test_in_figures(made, file):
    assert not missing(" ".join(ET.parse(made[0] / "results" / file).getroot().itertext()))


def test_no_name_steers_a_path(made):
    for path in made[0].parent.rglob("*.*"):
        place = Path(path).relative_to(made[0]).as_posix()
        assert re.fullmatch(r"case\.yaml|results/(one/|figures/)?\w*\.\w+", place)
