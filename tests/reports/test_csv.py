"""CSV files are written a column at a time, and read back cell for cell."""

import csv
import io
import math

import numpy as np
import pytest

from blbp_cli.reports.tables import csv_text


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        (-0.0, "0"),
        (-1 / 3, "-0.333333333333"),
        (np.float64(-2.5), "-2.5"),
        (np.int64(-2), "-2"),
        (-2, "-2"),
        (math.inf, "inf"),
        (True, "true"),
        (None, ""),
        ("-2", "'-2"),
        (" =1+1", "' =1+1"),
        ('a,"b"', '"a,""b"""'),
        ("a\nb", '"a\nb"'),
    ],
)
def test_a_cell_is_written_alike_in_a_plain_and_a_mixed_column(cell, written):
    assert csv_text([["x", cell]]) == f"x,{written}\n"
    assert csv_text([["x", cell], ["y", None]]) == f"x,{written}\ny,\n"


def test_a_row_with_a_semicolon_is_quoted_whole():
    text = csv_text([['a;="1"', 1.0, None], ["b", 2.0, None]])
    assert text == '"a;=""1""","1",""\nb,2,\n'
    assert next(csv.reader(io.StringIO(text))) == ['a;="1"', "1", ""]


def test_an_empty_cell_alone_is_still_a_row():
    assert (csv_text([[None]]), csv_text([])) == ('""\n', "")
