"""`clear --bids`: which period gets which bids, and files that do not fit the case."""

import pytest

import blbp_cli
from tests.support import POOL

DAY = POOL + "storage: {B: {power: 10, energy: 10}}\nperiods: [{name: a}, {name: b}]"
DEAR = "{S: [{}, {price: 45}]}"


def prices(case):
    return blbp_cli.clear(case).frames.prices["pool"].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"bids: {DEAR}", [45, 45]),
        (f"periods: [{{name: b, bids: {DEAR}}}, {{name: a}}]", [30, 45]),
        (f"periods: [{{bids: {DEAR}}}, {{name: }}]", [45, 30]),
        (f"bids: {DEAR}\nperiods: [{{name: a}}, {{name: b, bids: {{S: [{{}}, {{price: 35}}]}}}}]", [45, 35]),
    ],
)
def test_each_period_gets_its_bids(write, text, expected):
    case = write(POOL + "periods: [{name: a}, {name: b}]")
    assert prices(blbp_cli.load_case(case, bids=write(text, "bids.yaml"))) == expected


def test_a_part_of_the_file_serves_a_part_of_the_case(write):
    case = write(POOL + "periods: [{name: 2025-01-13 01:00}, {name: 2025-01-13 02:00}]")
    bids = write(f"periods: [{{name: 13/01/2025 1:00}}, {{name: 13/01/2025 2:00, bids: {DEAR}}}]", "b.yaml")
    assert prices(blbp_cli.load_case(case, bids=bids)) == [30, 45]
    one = blbp_cli.load_case(case, period="2025-01-13 02:00", bids=bids)
    assert prices(one) == [45] and "1 other period" in one.warnings[0]


def test_other_bids_reuse_nothing_from_the_store(write):
    case = write(DAY)
    assert blbp_cli.clear(case, store="out").mean_price == 30
    assert blbp_cli.clear(case, bids={"bids": {"S": [{}, {"price": 45}]}}, store="out").mean_price == 45


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bids: {Z: []}", "a bid for 'Z'"),
        ("bids: {S: [{price: 1}]}", "In the period a: S has 2 block(s)"),
        ("periods: [{name: a}, {name: c}]", "no bids for the case's period 'b'"),
        ("periods: [{name: a}, {name: a}]", "repeated"),
        ("periods: [{name: a}, {}]", "has no name"),
        ("periods: [{}, {}, {}]", "3 periods, and the case has 2"),
        ("bids: {B: {discharge: 5}}", "falls to a level of -5"),
        ("periods: [{name: a, bids: {B: {charge: 5}}}, {name: b}]", "has no schedule"),
        ('{"verified": false, "bids": {}}', "no verified bids"),
        ("version: 1", "holds no `bids`"),
        ("version: 2\nbids: {}", "newer"),
        ("bid: {}", "Unknown key"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(write, text, cause):
    with pytest.raises(blbp_cli.InputError) as caught:
        blbp_cli.clear(write(DAY), bids=write(text, "bids.yaml"))
    assert cause in caught.value.cause and caught.value.mend and caught.value.file.name == "bids.yaml"
