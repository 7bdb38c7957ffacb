"""What the figures show: their axes' ranges, and labels that cover no other."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text

import blbp_cli
from benchmarks.seeded import grid, write_case
from blbp_cli.reports.figures import curves, studies
from blbp_cli.reports.figures.answers import strategy_pictures
from blbp_cli.reports.figures.network import network
from blbp_cli.reports.figures.style import lay_out, styled
from blbp_cli.reports.figures.window import window
from tests.support import CONFIGS, ROOT, TWO_NODE

FAULTS = ROOT / "tests/data/faults"
EXTREMES = """
suppliers:
  Wind: {blocks: [{price: -1000, quantity: 20}]}
  Coal: {blocks: [{price: 20, quantity: 50}, {price: 30, quantity: 1.0e+9}]}
  Gas: {blocks: [{price: 40, quantity: 2.0e+9}]}
demands:
  Load: {blocks: [{price: 1000, quantity: 100}]}
firm: [Coal]
"""


@styled()
def assert_legible(picture):
    """No text that is drawn covers another, or leaves the page."""
    figure, boxes, draw = picture.figure, {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer)

    lay_out(figure)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    assert len(boxes) > 5
    assert not [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    page = figure.bbox.padded(1)
    assert not [text for text, box in boxes.items() if not all(page.contains(*at) for at in box.corners())]


@pytest.mark.parametrize("case", [TWO_NODE, CONFIGS / "cases/pjm5.yaml", FAULTS / "backstop_1.yaml"])
def test_an_answers_figures_are_legible_and_have_units(case):
    for picture in strategy_pictures(blbp_cli.solve(blbp_cli.load_case(case))):
        assert_legible(picture)
        for panel in picture.figure.axes if picture.name != "network" else ():
            assert "(MW)" in panel.get_xlabel() and "($/MWh)" in panel.get_ylabel()


@pytest.mark.parametrize("nodes", [12, 60])
def test_a_crowded_network_is_legible(nodes, tmp_path):
    case = blbp_cli.load_case(write_case(tmp_path / "grid.yaml", grid(nodes, 1)))
    picture = network(case.market, {"Cleared": blbp_cli.clear(case)})
    assert_legible(picture)
    assert (
        len({text.get_text() for text in picture.figure.axes[0].texts} & {*case.market.nodes}) > 0.9 * nodes
    )


def test_long_names_and_large_numbers_are_legible():
    names = [f"The {word} generating company of the northern region" for word in ("first", "second")]
    points = [(2e8 * at, 3e9 + at * 1e8) for at in range(8)]
    assert_legible(studies.against("a", "Size", dict.fromkeys("AB", dict.fromkeys(names, points)), ""))
    assert_legible(studies.ranking(names, dict.fromkeys("ABC", (2.5e9, -1.2e9)), ""))
    assert_legible(studies.gaps(dict.fromkeys(names, (0.0, 50.0, None) * 1000), 0.01))
    path = [(10.0**-at, 1e6 * at) for at in range(-6, 9)]
    assert_legible(studies.homotopy(dict.fromkeys(names, dict.fromkeys(names, path)), {}, "$"))


def test_backstops_and_extreme_prices_are_off_the_scale_and_named(load):
    for picture in strategy_pictures(blbp_cli.solve(load(EXTREMES))):
        (panel,) = picture.figure.axes
        (low, high), right = panel.get_ylim(), panel.get_xlim()[1]
        assert -20 < low < 0 and 40 < high < 60 and 80 < right < 200
        assert "e+09" in panel.get_xlabel() and "-1,000" in panel.get_ylabel()


@pytest.mark.parametrize(
    ("needed", "values", "shown", "beyond"),
    [
        (36, [25, 36, 100], (0, 100), ()),
        (30, [-1000, -10, 30, 1000, 3000], (-10, 30), (-1000, 3000)),
        (1000, [-1000, 20, 1000], (0, 1000), (-1000,)),
        (0, [0, 40, np.nan], (0, 40), ()),
    ],
)
def test_a_window_holds_the_clearing_and_what_is_near(needed, values, shown, beyond):
    found = window([needed], values, 20)
    assert found.low < shown[0] < shown[1] < found.high and found.beyond == beyond
    assert found.high - found.low < 2 * (shown[1] - shown[0])


@pytest.mark.parametrize("hours", [1, 0.25])
def test_the_curve_of_equal_profit_goes_through_the_best_offer(hours):
    case = blbp_cli.load_case(CONFIGS / "cases/single_supplier.yaml")
    solution = blbp_cli.solve(replace(case, market=replace(case.market, hours=hours)))
    *_, best, same, _, _ = curves.residual_demand(solution).figure.axes[0].lines
    ((quantity, price),) = best.get_xydata()
    assert np.interp(quantity, *same.get_data()) == pytest.approx(price, rel=1e-3)
