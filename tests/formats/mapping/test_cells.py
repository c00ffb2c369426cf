"""Numbers and dates: every usual spelling is read, and an ambiguous one is refused."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.formats.mapping.dates import parse_date
from tests.formats.helpers import read, refusal


def column(*cells):
    return "subject\ttime\teasi\n" + "".join(f"1\t{time}\t{cell}\n" for time, cell in enumerate(cells))


def dated(*dates):
    return "subject;date;easi\n" + "".join(f"1;{date};5\n" for date in dates)


@pytest.mark.parametrize(
    ("cells", "study", "numbers"),
    [
        (["52,3", "52.3", ".5", "+2", "−3", "1,5E+02", "５２"], {}, [52.3, 52.3, 0.5, 2, -3, 150, 52]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1.234"], {}, [1.234]),
        (["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1,234,567"], {}, [1234.5] * 4 + [1234567]),
        (["1,234"], {"decimal_mark": "."}, [1234]),
        (["1,234", "1.234"], {"decimal_mark": ","}, [1.234, 1234]),
        (["4", "NA", ".", "-999.0", "unk"], {"missing_codes": [-999, "UNK"]}, [4]),
        (
            ["Clear", " MILD", "3"],
            {"endpoints": [{"name": "easi", "codes": {"clear": 0, "Mild": 2}}]},
            [0, 2, 3],
        ),
    ],
)
def test_numbers(cells, study, numbers):
    assert [visit.values["easi"] for visit in read(column(*cells), **study).visits] == numbers


@pytest.mark.parametrize("cells", [["5", "1,234"], ["0.5", "1,234"], ["0,5", "1.234"]])
def test_a_mark_that_may_group_thousands_is_refused(cells):
    message = refusal(column(*cells))
    assert "row 3" in message and "ambiguous" in message and "decimal_mark" in message


@pytest.mark.parametrize("cell", ["inf", "1e999", "<5", "1_0", "12 kg", "1,2,3", "10²", "TRUE", "5 2"])
def test_what_is_not_a_number_names_its_row_and_column(cell):
    assert refusal(column("1", cell)).startswith(f"row 3, column 'easi': {cell!r} is not a")


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)))
def test_date_spellings(date):
    spellings = "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d%b%Y|%d-%b-%y|%d %B %Y|%b %d, %Y|%A, %d %B %Y|%d%b%Y:10:30:00"
    for spelling in [*spellings.split("|"), "%Y-%m-%dT23:30:00+02:00", "%Y-%m-%dT09", "%Y-%m-%d 9:30 PM"]:
        assert parse_date(date.strftime(spelling), None) == date.toordinal()
    assert parse_date(date.strftime("%d/%m/%Y"), "dmy") == date.toordinal()
    assert parse_date(date.strftime("%m/%d/%y 10:00"), "mdy") == date.toordinal()


@pytest.mark.parametrize(
    ("dates", "study", "days"),
    [
        (["03/04/2026", "13/04/2026"], {}, 10),
        (["03/04/2026", "03/14/2026"], {}, 10),
        (["03.04.2026", "03.05.2026"], {}, 30),
        (["03/04/2026", "03/05/2026"], {"date_order": "mdy"}, 1),
    ],
)
def test_the_column_or_the_study_settles_the_order(dates, study, days):
    assert [visit.time for visit in read(dated(*dates), time_unit="day", **study).visits] == [0, days]


def test_an_ambiguous_date_is_refused():
    message = refusal(dated("01/01/2026", "03/04/2026"))
    assert "row 3" in message and "'03/04/2026' is ambiguous" in message and "date_order" in message


@pytest.mark.parametrize("date", ["2026-02-30", "2026-03", "46037", "soon", ""])
def test_a_bad_date_is_refused(date):
    assert refusal(dated("2026-01-01", date)).startswith("row 3")


def test_a_date_that_is_not_needed_is_not_judged():
    file = "subject,visit,date,easi\n1,V2,03/04/2026,5\n"
    assert read(file, visits={"V2": 2}).visits[0].time == 2
