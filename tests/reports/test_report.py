"""The HTML page, the LaTeX tables and the figures."""

import os
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from rich.console import Console

import blbp_cli
from benchmarks.seeded import grid, write_case
from blbp_cli.reports import terminal
from blbp_cli.reports.content import Column, Report, Table, number
from blbp_cli.reports.files import write_files
from blbp_cli.reports.page import MOST_ROWS, as_html
from tests.reports.viewers import Page, html_as_text, latex_as_text
from tests.support import CONFIGS, TWO_NODE, blbp


def text_of(svg):
    return " ".join(ET.parse(svg).getroot().itertext())


@pytest.mark.parametrize(
    ("table", "words"),
    [("4_2", "325000"), ("4_4", "364000"), ("5_1", "Demand & Generation")]
    + [(f"6_{at}", "filterSQP") for at in range(1, 5)],
)
def test_the_latex_compiles(paper, table, words):
    assert words in latex_as_text(paper[1] / f"table_{table}.tex")


def test_the_page_is_self_contained_and_starts_with_the_findings(paper):
    page = Page((paper[1] / "report.html").read_text(encoding="utf-8"))
    sections = ["Findings", "Figures", "Tables", "How it was made"]
    assert [text for text in page.texts if text in sections][-4:] == sections
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.tags.count("img") == 4 and "script" not in page.tags


def test_chromium_shows_the_findings_the_figures_and_the_papers_rows(paper):
    text = html_as_text(paper[1] / "report.html")
    for words in ("IPOPT rows match", "Share of runs", "359598", "Uno"):
        assert words in text


def test_the_page_does_not_grow_with_the_runs():
    table = Table("runs", "Runs", [Column("profit")], [[float(at)] for at in range(10_000)])
    page = Page(as_html(Report("Title", [], [table]), {}))
    assert page.tags.count("td") == MOST_ROWS
    assert any("10,000 rows" in text for text in page.texts)


@pytest.mark.parametrize(
    ("command", "figure", "words"),
    [
        (["clear", CONFIGS / "cases/pool.yaml"], "clearing_supply_and_demand", "surplus"),
        (["solve", CONFIGS / "cases/single_supplier.yaml"], "solution_residual_demand", "Residual demand"),
        (["solve", CONFIGS / "cases/pjm5.yaml"], "solution_network", "Strategic"),
        (["solve", TWO_NODE, "--solver", "sqp", "--homotopy"], "solution_homotopy", "filterSQP"),
    ],
)
def test_plot_writes_each_figure_in_three_formats(command, figure, words):
    blbp(*command, "--plot", "--out", "out", check=True)
    text = text_of(f"out/{figure}.svg")
    assert words in text and "($" in text
    assert Path(f"out/{figure}.png").read_bytes().startswith(b"\x89PNG")
    assert Path(f"out/{figure}.pdf").read_bytes().startswith(b"%PDF")


def test_a_grid_of_118_nodes_is_drawn(tmp_path):
    blbp("clear", write_case(tmp_path / "grid.yaml", grid(118, 4)), "--plot", "--out", "out", check=True)
    assert "$/MWh" in text_of("out/clearing_network.svg")


def test_a_result_is_drawn_against_the_varied_number():
    blbp_cli.sweep(CONFIGS / "experiments/line_capacity.yaml")
    text = text_of("results/figures/vary_1.svg")
    assert "lines.T.capacity (MW" in text and "Flow on T" in text


def test_a_new_answer_leaves_no_file_of_the_last_one(write):
    mine = write("mine", "out/solution_notes.md")
    blbp("solve", TWO_NODE, "--plot", "--out", "out", check=True)
    blbp("solve", TWO_NODE, "--firm", "S1", "--out", "out", check=True)
    assert not list(Path("out").glob("*.png")) and mine.exists()


def test_a_failed_write_changes_no_file(tmp_path, monkeypatch):
    write_files(tmp_path, {"a.csv": "old", "b.csv": "old"})
    outcomes = iter([None])

    def second_fails(_):
        if next(outcomes, OSError):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", second_fails)
    with pytest.raises(blbp_cli.InputError, match="Free some space"):
        write_files(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old", "b.csv": "old"}


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (364000.0, "364,000"),
        (4.994, "4.994"),
        (-0.0, "0"),
        (99.999, "100"),
        (2e-7, "2e-07"),
        (1200.5, "1,200.5"),
    ],
)
def test_numbers_for_readers(value, text):
    assert number(value) == text


def test_a_wide_table_keeps_its_numbers_whole_in_a_narrow_terminal(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "console", lambda: Console(width=60))
    values = [1_234_567.25 + at for at in range(12)]
    columns = [Column("firm"), *(Column(f"A long heading {at}") for at in range(12))]
    terminal.show([], [Table("wide", "Wide", columns, [["G1", *values]])], 10, "")
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 60
    assert all(number(value) in printed for value in values)
