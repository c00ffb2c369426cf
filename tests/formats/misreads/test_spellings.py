"""What R, pandas, SAS and spreadsheets write gives the same visits."""

import pytest

from tests.formats.helpers import content, lines, read, refusal, weight

EXPECTED = [
    ("101", "7", 0, {"weight": 70.5}),
    ("101", "7", 2, {"weight": 0}),
    ("102", None, 0, {"weight": 81}),
]
WRITTEN = {
    "write.csv": lines(
        '"","subject","site","week","weight"',
        *('"1",101,7,0,70.5', '"2",101,7,1,NA', '"3",101,7,2,0e+00', '"4",102,NA,0,81'),
    ),
    "write.table": lines(
        '"subject" "site" "week" "weight"',
        '"1" 101 7 0 70.5',
        '"2" 101 7 1 NaN',
        '"3" 101 7 2 0',
        '"4" 102 NA 0 81',
    ),
    "write.table, with tabs and no quotes": lines(
        "subject\tsite\tweek\tweight",
        *("1\t101\t7\t0\t70.5", "2\t101\t7\t1\tNA", "3\t101\t7\t2\t0", "4\t102\tNA\t0\t81"),
    ),
    "a spreadsheet's text": lines(
        "subject,site,week,weight", *("'101,7,0,'70.5", "'101,7,1,", "'101,7,2,'0", "'102,,0,'81")
    ),
    "pandas": lines(
        ",subject,site,week,weight",
        *("0,101.0,7.0,0.0,70.5", "1,101.0,7.0,1.0,nan", "2,101.0,7.0,2.0,5.397605346934028e-79"),
        "3,102.0,,0.0,81.0",
    ),
    "pandas from SAS": lines(
        "subject,site,week,weight",
        "b'101',b'7',0,70.5",
        "b'101',b'7',1,<NA>",
        "b'101',b'7',2,0",
        "b'102',b'',0,81",
    ),
    "SAS": lines("subject,site,week,weight", "101,7,0,70.5", "101,7,1,.N", "101,7,2,0", "102,.,0,81"),
    "Excel": lines(
        "sep=;",
        "subject;site;week;weight",
        '="101";7;0;70,5',
        '="101";7;1;#DIV/0!',
        '="101";7;2;0',
        '="102";#N/A;0;81',
    ),
    "padded with NUL": lines("subject,site,week,weight", "101,7,0,70.5\0", "101,7,2,0", "102,,0,81\0\0"),
}


@pytest.mark.parametrize("file", WRITTEN.values(), ids=WRITTEN)
def test_each_tools_file_reads_alike(file):
    assert content(read(file, endpoints=weight())) == EXPECTED


@pytest.mark.parametrize("nothing", ["NA", "nan", ".", "<NA>", "NULL"])
def test_a_tools_empty_cell_is_no_flag_unit_or_visit(nothing):
    header = "USUBJID,PARAMCD,VISIT,ADY,AVAL,AVALU,DTYPE"
    rows = [f"P1,weight,{nothing},1,70,kg,{nothing}", f"P1,weight,{nothing},8,{nothing},{nothing},{nothing}"]
    reading = read(lines(header, *rows, f"P1,weight,{nothing},15,71,kg,{nothing}"), endpoints=weight())
    assert [(visit.visit, visit.time) for visit in reading.visits] == [(None, 0), (None, 2)]


@pytest.mark.parametrize("serial", [46085, 24169])
def test_a_date_that_lost_its_format_is_still_one(serial):
    reading = read(lines("subject,date,weight", f"P1,{serial},70", f"P1,{serial + 14}.0,71"))
    assert [(visit.date, visit.time) for visit in reading.visits] == [("2026-03-04", 0), ("2026-03-18", 2)]


def test_castors_codes_are_no_values_and_elsewhere_such_a_number_is_noted():
    assert read(lines("subject,institute,week,weight", "P1,Leeds,0,70", "P1,Leeds,2,-96")).skipped == {
        "no value": 1
    }
    assert any(
        "`missing_codes`: '-999'" in note for note in read(lines("subject,week,weight", "P1,0,-999")).notes
    )


def test_a_subject_that_may_be_spelled_two_ways_stays_two_and_is_noted():
    rows = "ab-1,0,70", "AB-1,2,71", "007,0,80", "7,2,81", "70,0,90"
    reading = read(lines("subject,week,weight", *rows))
    assert len({visit.subject for visit in reading.visits}) == 5
    assert any(note.endswith("kept apart: 'ab-1', 'AB-1', '007', '7'.") for note in reading.notes)


def test_a_site_that_is_spelled_two_ways_is_one():
    sites = ["YORK", "York", "York", "York.", "07", "7"]
    reading = read(lines("subject,site,week,weight", *(f"P{n},{site},0,70" for n, site in enumerate(sites))))
    assert [visit.site for visit in reading.visits] == [*["York"] * 4, "07", "7"]
    assert any("spellings of a site: 'YORK', 'York.'" in note for note in reading.notes)


def test_an_id_that_a_spreadsheet_rounded_is_refused():
    assert "rounded number" in refusal(lines("subject,week,weight", "1.00123E+11,0,70"))


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("gbk", ["北京", "上海"]),
        ("gbk", ["北京协和医院"]),
        ("gbk", ["北京"]),
        ("cp932", ["東京病院", "おおさか"]),
        ("cp1251", ["Москва"]),
        ("cp949", ["서울대학교병원", "부산"]),
        ("big5", ["臺北榮民總醫院"]),
        ("cp1252", ["CONCEIÇÃO", "Jyväskylä"]),
    ],
)
def test_another_script_needs_no_setting(encoding, sites):
    file = lines("subject,site,week,weight", *(f"P{n},{site},0,70" for n, site in enumerate(sites)))
    assert [visit.site for visit in read(file.encode(encoding)).visits] == sites
