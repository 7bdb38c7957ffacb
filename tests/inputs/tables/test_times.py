"""Tables of periods, with times as people write them."""

import io
from datetime import datetime

import openpyxl
import pytest

import blbp_cli
from blbp_cli.inputs.tables.timeline import MAX_PERIODS
from tests.support import POOL


@pytest.fixture
def table(write, load):
    def read(content, options=""):
        write(content, "periods.csv")
        return load(f"{POOL}periods: {{file: periods.csv, {options}}}")

    return read


def rows(header, names):
    return f"{header},D\n" + "".join(f"{name},{at}\n" for at, name in enumerate(names.split("|")))


def demands(case):
    return [market.demands[0].blocks[0].quantity for market in case.periods.markets]


@pytest.mark.parametrize(
    ("header", "names", "hours", "warning"),
    [
        ("name", "2024-01-31T23:45:00Z|2024-02-01T00:00:00Z|2024-02-01T00:15:00Z", 0.25, ""),
        ("time", "1/31/24 11:30 PM|2/1/24 12:00 AM|2/1/24 12:30 AM", 0.5, ""),
        ("time", "31.01.2024 23.45|01.02.2024 00.00", 0.25, ""),
        ("time", "Wed 31st Jan 2024 11pm|Thu 1st Feb 2024 12am", 1, ""),
        ("time", "31. Jänner 2024 23:45|1. Februar 2024 00:00", 0.25, ""),
        ("time", "20240131 2345|20240201 0000", 0.25, ""),
        ("time", "45322.9895833333|45323|45323.0104166667", 0.25, ""),
        ("time", "2024-01-31 23:30|2024-02-01|2024-02-01 00:30", 0.5, ""),
        ("time", "23:30|23:45|00:00|00:15", 0.25, ""),
        ("time", "01/02/2024 00:00|01/02/2024 00:15", 0.25, ""),
        ("time", "01/02/2024 23:00|02/02/2024 00:00", 1, "is read as 2024-02-01"),
        ("time", "01/02/2024 23:00|01/03/2024 00:00", 1, "is read as 2024-01-02"),
        (
            "MTU",
            "31.01.2024 23:45 - 01.02.2024 00:00|01.02.2024 00:00 - 01.02.2024 00:15",
            0.25,
            "last 0.25 h",
        ),
        ("Date,Time", "2024-01-31,23:00|2024-01-31,24:00|2024-02-01,01:00", 1, ""),
        ("Date,Time", "2024-01-31,23:00|2024-01-31,00:00|2024-02-01,01:00", 1, ""),
        ("Date,HE", "2024-01-31,23|2024-01-31,24|2024-02-01,1", 1, ""),
        ("Date,Period", "2024-01-31,95|2024-01-31,96|2024-02-01,1", 0.25, "last 0.25 h"),
        ("Date,Hour,Quarter", "2024-01-31,24,3|2024-01-31,24,4|2024-02-01,1,1", 0.25, "last 0.25 h"),
        ("Year,Month,Day,Period", "2024,1,31,24|2024,2,1,1", 1, ""),
        ("Period", "H1Q4|H2Q1", 0.25, "last 0.25 h"),
        ("Date", "2024-02-28|2024-02-29|2024-03-01", 24, "last 24 h"),
        ("Date", "2024-01-01|2024-02-01|2024-03-01", 1, "not evenly spaced"),
        ("Hour", "1|2|4", 1, "gap between '2' and '4'"),
        ("name", "h3|h1|h2", 1, ""),
        ("name", "1a|1b|2a|2b", 1, ""),
        ("name", "18:00 wet|18:00 dry|19:00 wet", 1, ""),
        ("name", "2024-03-31 00:00|2024-03-31 01:00|2024-03-31 03:00", 1, "clocks skip"),
        ("name", "2024-03-10 01:30|2024-03-10 01:45|2024-03-10 03:00", 0.25, "clocks skip"),
        ("name", "2024-03-31 00:00+01:00|2024-03-31 01:00+01:00|2024-03-31 03:00+02:00", 1, ""),
        ("name", "2024-11-03 01:00-04:00|2024-11-03 01:00-05:00|2024-11-03 02:00-05:00", 1, ""),
        ("name", "2024-10-27 01:00|2024-10-27 02:00|2024-10-27 02:00|2024-10-27 03:00", 1, "clocks repeat"),
        (
            "name",
            "|".join(f"2024-10-27 0{t}" for t in ["2:00", "2:30", "2:00", "2:30", "3:00"]),
            0.5,
            "repeat",
        ),
        ("Date,HE", "2024-11-03,1|2024-11-03,2|2024-11-03,2|2024-11-03,3", 1, "clocks repeat"),
        ("Date,HE", "2024-11-03,02|2024-11-03,02X|2024-11-03,03", 1, "clocks repeat"),
        ("Date,HE", "2024-10-27,24|2024-10-27,25|2024-10-28,1", 1, "25 hours"),
        ("Date,HE", "2024-03-31,22|2024-03-31,23|2024-04-01,1", 1, "clocks skip"),
    ],
)
def test_times_give_the_length_and_keep_every_row(table, header, names, hours, warning):
    case, count = table(rows(header, names)), names.count("|") + 1
    assert (demands(case), case.periods.hours) == (list(range(count)), [hours] * count)
    assert len(set(case.periods.names)) == count
    assert [warning in text for text in case.warnings] == [True] * bool(warning)


def test_times_are_put_in_order(table):
    case = table(rows("name", "2024-01-01 02:00|2024-01-01 01:00|2024-01-01 00:00"))
    assert demands(case) == [2, 1, 0] and "sorted" in case.warnings[0]
    sorted_by_name = rows("name", "|".join(f"2024-10-27 02:{m}" for m in ("00", "00", "30", "30")))
    assert demands(table(sorted_by_name)) == [0, 2, 1, 3]


def test_given_hours_settle_a_gap(table):
    case = table(rows("name", "2024-01-01 00:00|2024-01-01 01:00|2024-07-01 00:00"), "hours: 1")
    assert case.periods.hours == [1] * 3 and "gap" in case.warnings[0]
    case = table(rows("name,hours", "00:00,8|08:00,4|12:00,12"))
    assert (case.periods.hours, case.warnings) == ([8, 4, 12], ())
    assert table(rows("name", "00:00-08:00|08:00-24:00")).periods.hours == [8, 16]


def test_a_day_or_a_time_is_chosen(write):
    write(rows("name", "2024-01-12 12:00|2024-01-13 00:00|2024-01-13 12:00|2024-01-14 00:00"), "p.csv")
    path = write(POOL + "periods: p.csv")
    for wanted, found in (("13 Jan 2024", [1, 2]), ("2024-01-13T12:00..14/01/2024", [2, 3])):
        assert demands(blbp_cli.load_case(path, period=wanted)) == found
    with pytest.raises(blbp_cli.InputError, match="2 periods match"):
        blbp_cli.load_case(path, period="12:00")


def test_units_decimal_commas_titles_and_totals(table):
    case = table(
        "Forecast\n\nName;D (GW);demand_scale;Remark\na;0,07;50%;ok\nb;80 MW;1\nTotal;0,15;1,5\nSource: us\n"
    )
    assert demands(case) == [35, 80]
    assert all(
        words in " ".join(case.warnings) for words in ("'Remark'", "left out, on line 6, 7", "Converted")
    )


def test_a_workbook(table):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["Time", "D"], [datetime(2024, 1, 1, 23, 45), 1.5], [datetime(2024, 1, 2), 2]):
        book.active.append(row)
    book.save(stream)
    case = table(stream.getvalue())
    assert (case.periods.names[1], case.periods.hours, demands(case)) == (
        "2024-01-02 00:00",
        [0.25] * 2,
        [1.5, 2],
    )


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (rows("name", "2024-01-01 00:00|2024-01-01 01:00|2024-01-01 03:00"), 4, "gap between"),
        (rows("name", "2024-01-01 00:00|2024-01-01 00:20|2024-01-01 00:50"), 4, "not evenly spaced"),
        (rows("name", "2024-01-01 01:00|2024-01-01 02:00|1 Jan 2024 2:00"), 4, "repeated: it is on line 3"),
        (rows("name", "|".join(["2024-10-27 02:00"] * 3)), 4, "repeated"),
        (rows("Hour", "1|2|2|3"), 4, "repeated"),
        (rows("Date", "01/01/2024|01/02/2024|01/03/2024"), 3, "could be 2024-02-01 or 2024-01-02"),
        (rows("name", "2024-02-29 23:00|2024-02-30 00:00"), 3, "is no date"),
        (rows("name", "2024-01-01 00:00|2024-01-01 00:1S|2024-01-01 00:30"), 3, "cannot be read as a time"),
        ("name,D,Wind\na,1,2\n", 1, "'Wind' names no entity"),
        ("name,D,D\na,1,2\n", 1, "name the same number"),
        ("name,D,S\na,1,2\nb,,2\nc,1,2\n", 3, "under 'D' is empty"),
        ("name,D\na,1\nb,\n", 3, "under 'D' is empty"),
        ("name,D,S\na,1,2\n,1,2\n", 3, "name is empty"),
        ("D\n1\n\n2\n", 3, "missing row"),
        ("name,D\na,1\nb,nan\n", 3, "not a finite number"),
        ("name,D\na,inf\n", 2, "not finite"),
        ("name,D\na,5%\n", 2, "percentage"),
        ("name;D\na;1.200\n", 2, "could be 1.2 or 1200"),
        ("name,D\n", 1, "no rows"),
    ],
)
def test_bad_tables_name_their_line(table, content, line, words):
    with pytest.raises(blbp_cli.InputError) as caught:
        table(content)
    assert f"periods.csv:{line}: " in str(caught.value) and words in caught.value.cause and caught.value.mend


def test_too_many_periods(table):
    assert MAX_PERIODS > 5 * 366 * 96
    with pytest.raises(blbp_cli.InputError, match="more than 200,000 periods"):
        table("D\n" + "1\n" * 10 * MAX_PERIODS)


def test_a_bid_table_never_pools_a_repeated_hour(load, refusal, write):
    def bids(*hours):
        lines = (f"2024-10-27,{hour},{row},1,1\n" for hour in hours for row in ("A,sell", "D,buy"))
        write("date,hour,entity,side,price,quantity\n" + "".join(lines), "bids.csv")
        return "bid_table: bids.csv"

    error = refusal(bids(1, 2, 2, 3))
    assert error.line == 4 and "clocks repeat" in error.cause
    names = load(bids(3, 1, 2, "2B")).periods.names
    assert [name.split()[1] for name in names] == ["1", "2", "2B", "3"]
    assert "gap" in load(bids(5, 7)).warnings[0]
