"""Owners, and the ways to name a firm."""

import pytest

from blbp_cli import InputError
from blbp_cli.case import name_firm

NAMES = ("G1", "G2", "G[1]", "G*", "Wind, North")
CASE = "suppliers:\n" + "".join(f"  '{name}': {{blocks: [{{price: 1, quantity: 1}}]}}\n" for name in NAMES)
OWNED = CASE + "owners:\n  Acme, Inc.: [G1, 'Wind*']\n  G1: ['G?1?', G2]\n"


@pytest.mark.parametrize(
    ("names", "firm"),
    [
        ("Acme, Inc.", ("G1", "Wind, North")),
        ("G1", ("G1",)),
        ("owner:G1", ("G[1]", "G2")),
        ("G*", ("G*",)),
        ("G?", ("G1", "G2", "G*")),
        ("G[*", ("G[1]",)),
        ("G2, owner:G1, *1", ("G2", "G[1]", "G1")),
        ("owner:A*", ("G1", "Wind, North")),
    ],
)
def test_a_firm_is_named(load, names, firm):
    assert name_firm(names, load(OWNED).market) == load(f"{OWNED}firm: '{names}'").firm == firm


def test_yaml_may_read_an_owner_as_a_mapping(load, refusal):
    assert load(OWNED + "firm: [owner: G1]").firm == load(OWNED + "firm: [owner:G1]").firm == ("G[1]", "G2")
    assert "quotes" in refusal(OWNED + "firm: [*North]").mend


@pytest.mark.parametrize(
    ("names", "words"),
    [("X*", "No entity matches"), ("Ac*", "owner:Ac"), ("owner:G2", "unknown owner"), ("G2,G2", "twice")],
)
def test_a_name_that_means_nothing(load, names, words):
    with pytest.raises(InputError, match=words):
        name_firm(names, load(OWNED).market)


def test_a_table_of_owners(load, write):
    write("Owners\n\nCompany;Unit;Share\nAcme;G1;1\nACME;W*;1\n;G2;1\n", "owners.csv")
    case = load(CASE + "owners: owners.csv")
    assert case.market.owners == {"Acme": ("G1", "Wind, North")}
    assert all(
        words in " ".join(case.warnings) for words in ("'Share'", "nobody owns G2", "'ACME' as 'Acme'")
    )


@pytest.mark.parametrize(
    "spelling", ["Acme Inc", "ACME  INC.", "\N{FULLWIDTH LATIN CAPITAL LETTER A}cme Inc."]
)
def test_another_spelling_in_a_table_makes_no_new_owner(load, write, spelling):
    write(f"entity,owner\nG1,Acme Inc.\nG2,{spelling}\n", "owners.csv")
    write(f"entity,side,price,quantity,owner\nG1,sell,1,1,Acme Inc.\nG2,sell,2,1,{spelling}\n", "bids.csv")
    for text in (CASE + "owners: owners.csv", "bid_table: bids.csv"):
        case = load(text)
        assert case.market.owners == {"Acme Inc.": ("G1", "G2")}
        assert "as 'Acme Inc.'" in " ".join(case.warnings)


def test_a_case_overrides_its_bases_owners(load, write):
    write(OWNED, "base.yaml")
    case = load("base: base.yaml\nowners: {New: G2}")
    assert case.market.owners == {"Acme, Inc.": ("G1", "Wind, North"), "G1": ("G[1]",), "New": ("G2",)}
    assert "G2 from G1" in case.warnings[0]
    assert load("base: base.yaml\nowners: {G1: [G2], 'Acme, Inc.': null}").market.owners == {"G1": ("G2",)}
    assert load("base: base.yaml\nsuppliers: {G2: null}").market.owners["G1"] == ("G[1]",)
    assert load("base: base.yaml\nowners: null").market.owners == {}


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (CASE + "owners:\n  A: [G1]\n  B: ['G?']", "case.yaml:9", "G1 has two owners: B, and A (line 8)"),
        (CASE + "owners: {A: [G11]}", "case.yaml:7", "Did you mean 'G1'"),
        (CASE + "owners: owners.csv", "owners.csv:3", "G1 has two owners: B, and A (line 2)"),
        (
            "bid_table: bids.csv\nowners: {B: G1}",
            "case.yaml:2",
            "G1 has two owners: B, and A in its data file",
        ),
    ],
)
def test_bad_owners(refusal, write, text, place, words):
    write("entity,owner\nG1,A\nG1,B\n", "owners.csv")
    write("entity,side,price,quantity,owner\nG1,sell,1,1,A\n", "bids.csv")
    assert f"{place}: " in str(error := refusal(text)) and words in str(error)
