"""A dict or a DataFrame reads like the file that it stands for."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import yaml

import blbp_cli
from blbp_cli import InputError, load_case
from tests.support import POOL, TWO_NODE, read_rows

pd = pytest.importorskip("pandas")
CASE = yaml.safe_load(POOL)
BIDS = {
    "entity": ["S", "S", "D"],
    "side": ["sell", "sell", "buy"],
    "price": [10, 30, 50],
    "quantity": [100, 100, 150],
}


def demands(case):
    return [market.entities["D"].blocks[0].quantity for market in case.periods.markets]


def test_a_dict_is_the_case_that_its_yaml_is(two_node):
    case = load_case(yaml.safe_load(TWO_NODE.read_text()))
    assert (case.market, case.firm, case.settings) == (two_node.market, two_node.firm, two_node.settings)
    assert pickle.loads(pickle.dumps(case)).market == case.market


def test_numpy_values_paths_and_nested_bases():
    line = {"capacity": np.float32(0.1), "one_way": np.False_}
    case = load_case(
        {"base": {"base": TWO_NODE, "lines": {"T": line}}, "firm": np.array(["T"]), "seed": np.int8(3)}
    )
    assert case.market.entities["T"].limits(1) == (-1, 1)
    assert (case.market.entities["T"].capacity, case.firm, case.settings.seed) == (0.1, ("T",), 3)
    assert load_case({"base": TWO_NODE, "lines": {"T": None}, "firm": None}).market.lines == ()
    assert (
        load_case({"base": TWO_NODE, "lines": {"T": {"capacity": np.inf}}}).market.lines[0].capacity == np.inf
    )


def test_a_frame_is_a_bid_table(load):
    frame, market = pd.DataFrame(BIDS), load(POOL).market
    for given in (
        frame,
        {"bid_table": frame},
        frame.set_index("entity"),
        frame.set_index("entity").rename_axis(None),
    ):
        assert load_case(given).market == market
    renamed = {
        "file": frame.rename(columns={"entity": "Werk"}).set_axis([4, 7, 9]),
        "columns": {"entity": "Werk"},
    }
    assert (load_case({"bid_table": renamed}).market, load_case({"bid_table": renamed}).warnings) == (
        market,
        (),
    )
    assert blbp_cli.solve(frame, firm="S").profit == blbp_cli.solve(CASE, firm="S").profit == 5000


def test_frames_of_blocks_and_of_lines():
    lines = pd.DataFrame({"from": "N1", "to": "N2", "capacity": [7, None]}, index=["T", "U"])
    blocks = pd.DataFrame({"price": [1, 2], "quantity": [3, 4]})
    market = load_case({"base": TWO_NODE, "lines": lines, "suppliers": {"S1": {"blocks": blocks}}}).market
    assert [line.capacity for line in market.lines] == [7, np.inf]
    assert market.entities["S1"].blocks == ((1, 3), (2, 4))


def test_periods_by_their_index():
    index = pd.date_range("2024-10-27 01:30", periods=4, freq="30min", tz="Europe/Berlin")
    frame = pd.DataFrame({"D": np.float32([1.1, 2, 3, 4])}, index=index)
    for given in (
        frame,
        frame["D"],
        frame.rename_axis("when"),
        frame.reset_index(),
        frame.rename_axis("time").reset_index(),
    ):
        case = load_case({**CASE, "periods": given})
        assert (demands(case), case.periods.hours, case.warnings) == ([1.1, 2, 3, 4], [0.5] * 4, ())
        assert case.periods.names[1::2] == ("2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00")
    assert load_case({**CASE, "periods": frame}, period=index[2]).market.entities["D"].blocks[0].quantity == 3
    assert load_case({**CASE, "periods": frame.reset_index(drop=True)}).periods.names == ("1", "2", "3", "4")
    named = pd.DataFrame({"name": ["night", "day"], "hours": [8, 16], "D": [5, 6]})
    assert load_case({**CASE, "periods": named}).periods.hours == [8, 16]


def test_owners_as_a_series_or_a_frame():
    series = pd.Series({"S": "Acme", "D": "City"})
    for given in (series, series.to_frame("owner"), series.rename_axis("entity").reset_index(name="owner")):
        assert load_case({**CASE, "owners": given}).market.owners == {"Acme": ("S",), "City": ("D",)}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            lambda: {"suppliers": {"S": {"blocks": [{"price": "x", "quantity": 1}]}}},
            "<case>:suppliers.S.blocks[0].price: ",
        ),
        (lambda: {**CASE, "gap": np.nan}, "not finite"),
        (lambda: {**CASE, "firm": object()}, "of the type object"),
        (lambda: {**CASE, "suplier": {}}, "Did you mean 'suppliers'"),
        (
            lambda: {**CASE, "periods": pd.DataFrame({"D": [1, None]}, index=["a", "b"])},
            "<periods>:iloc[1]: The cell under 'D' is empty",
        ),
        (lambda: {**CASE, "periods": pd.DataFrame({"D": [1, None], "S": [1, None]})}, "iloc[1]"),
        (
            lambda: {**CASE, "periods": pd.DataFrame({"DD": [1, 2]}, index=["a", "b"])},
            "<periods>:columns: The column 'DD'",
        ),
        (lambda: {**CASE, "owners": {"S": "Acme"}}, "Write the owner first"),
        (lambda: {"matpower": {"file": pd.DataFrame(BIDS)}}, "Give the file's path"),
        (lambda: pd.DataFrame(BIDS).drop(columns="price"), "no column for: price"),
        (lambda: pd.DataFrame(BIDS)[:0], "no rows"),
        (lambda: [CASE], "of the type list"),
        (dict, "no suppliers or demands"),
    ],
)
def test_bad_input_names_its_place(given, words):
    with pytest.raises(InputError) as caught:
        load_case(given())
    assert words in str(caught.value) and caught.value.mend


def test_a_dict_that_holds_itself_is_refused():
    case = dict(CASE)
    case["base"] = case
    with pytest.raises(InputError, match="nested"):
        load_case(case)


def test_an_experiment_as_a_dict():
    blbp_cli.sweep(
        {"case": {**CASE, "firm": "S"}, "vary": {"demand_scale": np.array([0.5, 1])}}, out="out", jobs=1
    )
    assert [float(row["profit"]) for row in read_rows("out/runs.csv")] == [3000, 5000]


def test_pandas_is_not_imported_for_a_dict():
    code = f"import sys, blbp_cli; blbp_cli.load_case({CASE}); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
