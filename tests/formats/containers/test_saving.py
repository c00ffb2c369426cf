"""A file as people really save it gives the same visits as a clean one."""

import csv
import datetime
import gzip
import io
import json
import zipfile
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.definition import StudyDefinition
from app.formats import read_visits
from tests.formats.helpers import EXPECTED, SAMPLES, content, read, refusal, sample, workbook

NAMES = sorted(path.name for path in SAMPLES.iterdir())
ROWS = list(csv.reader(io.StringIO(sample("plain.csv"))))


def written(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_sample_in_every_encoding(name, encoding):
    text = sample(name).replace('"UTF-8"', f'"{encoding}"')
    assert content(read(text.encode(encoding))) == EXPECTED


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("pack", [gzip.compress, zlib.compress, lambda data: data.replace(b"\n", b"\r")])
def test_compression_and_line_ends(name, pack):
    assert content(read(pack(sample(name).encode()))) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        written([[cell.replace(".", ",") for cell in row] for row in ROWS], delimiter=";"),
        written([[cell.replace(".", ",") for cell in row] for row in ROWS]),
        written(ROWS, delimiter="\t"),
        written(ROWS, quoting=csv.QUOTE_ALL),
        "sep=;\n" + written(ROWS, delimiter=";"),
        written([[" SUBJECT ", "Site\xa0", "Time", "EASI", "Weight（kg）"], *ROWS[1:]]),
        written([["Study AD-301, export"], ["Site:", "all"], [], *ROWS, [], ["Exported on 1 May"]]),
        written([ROWS[0], [""] * 5, *ROWS[1:3], [], ROWS[0], *ROWS[3:], ["Total", "", 8, 74.8, 186]]),
        written([["", *row, "", ""] for row in ROWS]),
        written([row[::-1] for row in ROWS]),
        written([*ROWS, ROWS[1]]),
        sample("plain.csv").replace("007", '="007"').replace(",", ", ") + "\x1a",
    ],
)
def test_usual_ways_to_save_a_table(text):
    assert content(read(text)) == EXPECTED


def test_workbook_with_titles_typed_cells_and_a_sheet_of_notes():
    rows = [
        [],
        [None, "AD-301"],
        [None, "Subject", "Site", "Date", "EASI", "Weight"],
        [None, "007", "Zürich", datetime.date(2026, 1, 15), 21.5, "52,3"],
        [None, "007", "Zürich", datetime.datetime(2026, 2, 12, 9, 30), 14, 52.75],
        [],
        [None, 7, "São Paulo", "4 Mar 2026", 30.2, 81],
        [None, 7, "São Paulo", datetime.date(2026, 4, 1), 9.1, "#DIV/0!"],
    ]
    reading = read(workbook(Notes=[["Read me"]], Data=rows))
    assert content(reading) == EXPECTED
    assert reading.visits[0].origin == "row 4 of sheet 'Data'"
    assert "sheet 'Notes'" in reading.notes[0] and "#DIV/0!" in reading.notes[1]


def test_the_study_can_choose_a_sheet():
    book = workbook(Old=[ROWS[0], ["007", "Zürich", 0, 99, 1]], New=ROWS)
    assert "two different values" in refusal(book)
    assert content(read(book, sheet="new")) == EXPECTED
    assert "'Old', 'New'" in refusal(book, sheet="Data")


def test_a_zip_of_files_is_one_load():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", written(ROWS[:3]))
        archive.writestr("__MACOSX/._a.csv", b"\0\5\26\7")
        archive.writestr("b.json", json.dumps([dict(zip(ROWS[0], row, strict=True)) for row in ROWS[3:]]))
    assert content(read(packed.getvalue())) == EXPECTED


@pytest.mark.parametrize(
    ("site", "encoding"), [("Городская больница", "cp1251"), ("東京大学病院です", "cp932")]
)
def test_other_scripts_are_recognised_and_the_guess_is_noted(site, encoding):
    reading = read(sample("plain.csv").replace("Zürich", site).replace("ã", "a").encode(encoding))
    assert reading.visits[0].site == site
    assert encoding in reading.notes[0]


def test_the_study_can_state_the_code_page():
    data = "subject,site,time,easi\n1,Łódź,0,3\n".encode("cp1250")
    assert read(data, encoding="cp1250").visits[0].site == "Łódź"
    with pytest.raises(ValueError, match="code page"):
        read(data, encoding="zip")


def test_progress_rises_to_one():
    study = StudyDefinition(time_unit="day", endpoints=[{"name": "easi"}])
    rows = "subject,time,easi\n" + "".join(f"{number},0,1\n" for number in range(12_000))
    read_visits([("", rows.encode())], study, (seen := []).append)
    assert len(seen) > 3 and seen == sorted(seen) and seen[-1] == 1


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    visits=st.dictionaries(
        st.tuples(st.from_regex(r'[0-9é][0-9A-Z ,;"é-]{0,5}[0-9]', fullmatch=True), st.integers(-4, 99)),
        st.decimals(-999, 9999, places=2),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    order=st.permutations(range(3)),
)
def test_any_table_survives_saving(visits, delimiter, mark, encoding, order):
    rows = [("subject", "time", "easi"), *((*key, str(v).replace(".", mark)) for key, v in visits.items())]
    text = written([[row[at] for at in order] for row in rows], delimiter=delimiter)
    found = {
        (visit.subject, visit.time): visit.values["easi"] for visit in read(text.encode(encoding)).visits
    }
    assert found == {key: float(value) for key, value in visits.items()}
