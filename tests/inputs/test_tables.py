import csv
import io
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import blbp_cli
from blbp_cli import Block
from tests.support import shared

CLEAN = "entity,side,price,quantity\nCafé,sell,25.5,1200\nCafé,sell,30,300\nTown,buy,99,1400.25\n"
GERMAN = "entity;side;price;quantity\nCafé;sell;25,5;1.200\nCafé;sell;30;300\nTown;buy;99;1.400,25\n"
OMIE = """OMEL - Mercado de electricidad;Fecha Emisión :01/01/2009;;;;;;;

Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);
1;02/01/2009;MI;;C;1.500,0;18,030;O;
1;02/01/2009;MI;;V;1.000,0;0;O;
1;02/01/2009;MI;DAM1;V;900,5;4,5;O;
2;02/01/2009;MI;;C;10,0;9;O;
;;;;;;;;
""".encode("latin-1")


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GERMAN,
        CLEAN.replace("1200", '"1,200"'),
        "Bids for Monday\n\n" + CLEAN.replace("\nTown", "\n,,,\n\nTown"),
        CLEAN.replace("entity,side,price", " Entity , SIDE,Price (€/MWh)").replace("sell", " Sell "),
        "".join(f"note,{line}\n" for line in CLEAN.splitlines()),
        workbook(
            [
                ["Bids"],
                [],
                ["Entity", "Side", "Price", "Quantity"],
                ["Café", "sell", 25.5, 1200],
                ["Café", "sell", "30", 300],
                ["Town", "buy", 99, 1400.25],
            ]
        ),
    ],
    ids=range(10),
)
def test_tables_as_people_save_them(load, content):
    market = load(content, "bids.xlsx" if content[:2] == b"PK" else "bids.csv").market
    assert market.entities["Café"].blocks == (Block(25.5, 1200), Block(30, 300))
    assert market.demands[0].blocks == (Block(99, 1400.25),)


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("entity;side;price;quantity\nA;sell;25;1.200\n", 2, "could be 1.2 or 1200"),
        (GERMAN + "Town;buy;1.5;2\n", 5, "does not fit"),
        (CLEAN.replace("25.5", "25,5"), 2, "5 cells"),
        (CLEAN.replace("buy", "bye"), 4, "Unknown side"),
        (CLEAN.replace("300", "-300"), 3, "negative"),
        (CLEAN.replace("300", "nan"), 3, "not a finite number"),
        (CLEAN.replace("300", ""), 3, "empty"),
        (CLEAN.replace("Town", "Café"), 4, "one side"),
        (CLEAN.replace("quantity", "amount"), 1, "quantity"),
    ],
)
def test_a_doubtful_table_is_refused_at_its_line(refusal, content, line, words):
    error = refusal(content, "bids.csv")
    assert error.line == line and words in str(error)


def test_the_case_file_settles_the_decimal_mark_and_adds_entities(write, load):
    write("entity;side;price;quantity;node\nA;sell;25;1.200;X\n", "bids.csv")
    market = load(
        "bid_table: {file: bids.csv, decimal: comma}\n"
        "demands: {D: {node: X, blocks: [{price: 9, quantity: 1}]}}"
    ).market
    assert (market.entities["A"].blocks, market.nodes) == ((Block(25, 1200),), ("X",))


@given(
    st.lists(st.tuples(st.integers(-(10**8), 10**8), st.integers(0, 10**9)), min_size=1, max_size=6),
    st.sampled_from([(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", " "), ("\t", ".", "'")]),
)
def test_any_consistent_spelling_of_numbers_is_read_back(cents, spelling):
    delimiter, decimal, thousands = spelling
    stream = io.StringIO()
    rows = [
        ["A", "sell", *(f"{c / 100:,.2f}".translate({44: thousands, 46: decimal}) for c in pair)]
        for pair in cents
    ]
    csv.writer(stream, delimiter=delimiter).writerows([["entity", "side", "price", "quantity"], *rows])
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "bids.csv").write_text(stream.getvalue(), newline="")
        assert blbp_cli.load_case(path).market.suppliers[0].blocks == tuple(
            (p / 100, q / 100) for p, q in cents
        )


def test_omie_periods_and_unit_names(write, load, refusal):
    write(OMIE, "curve.txt")
    assert "2 periods" in refusal("omie: curve.txt").cause
    market = load("omie: {file: curve.txt, period: 1}").market
    assert {name: entity.blocks for name, entity in market.entities.items()} == {
        "sell": (Block(0, 1000),),
        "DAM1": (Block(4.5, 900.5),),
        "buy": (Block(18.03, 1500),),
    }


def test_a_damaged_omie_row_is_not_passed_over(write, refusal):
    write(OMIE.replace(b"1;02/01/2009;MI;DAM1", b";02/01/2009;MI;DAM1"), "curve.txt")
    assert refusal("omie: {file: curve.txt, period: 1}").line == 6


@pytest.mark.parametrize(
    ("curves", "price", "quantity"), [("offered", 4.994, 25_347.1), ("matched", 5.369, 25_312.1)]
)
def test_the_published_omie_curves(load, curves, price, quantity):
    path = shared("data/omie_curve_2009-01-02_h1.txt")
    outcome = blbp_cli.clear(load(f"omie: {{file: '{path}', curves: {curves}}}"))
    assert (outcome.prices["pool"], outcome.quantity) == (price, quantity)
