"""Nothing is left out without a word."""

import pytest

from tests.formats.helpers import lines, odm, read, refusal, weight, weights, workbook, zipped

LABS = lines(
    "USUBJID,LBTESTCD,LBSTRESC,LBSTRESN,LBDY", "P1,TSH,2.4,2.4,1", "P1,TSH,<0.01,,8", "P1,TSH,>100,,15"
)
TSH = [{"name": "weight", "source": "TSH"}]


def test_every_row_and_column_is_accounted_for():
    reading = read(
        lines(
            "Vital signs",
            "subject,week,weight,weight_home,nurse",
            "P1,0,70,69,AB",
            "P1,2,,68,AB",
            "subject,week,weight,weight_home,nurse",
            "P2,0,80,,CD",
            "Total,,150,,",
        ),
        endpoints=weight(),
    )
    (table,) = reading.tables
    assert table.rows == 6 == len(reading.visits) + sum(reading.skipped.values())
    assert table.columns == {"subject": ["subject"], "time": ["week"]}
    assert (table.endpoints, table.unread) == ({"weight": ["weight"]}, ["weight_home", "nurse"])
    assert any("named like an endpoint" in note and "weight_home" in note for note in reading.notes)


@pytest.mark.parametrize(
    ("header", "weeks"),
    [
        ("weight_bl,weight_wk2,weight_6_weeks", [0, 2, 6]),
        ("Weight (Baseline),Weight (Week 2),Weight (Week 6)", [0, 2, 6]),
        ("Baseline weight,Week 2 weight,Week 6 weight", [0, 2, 6]),
        ("weight.w0,weight.w2,weight.w6", [0, 2, 6]),
        ("weight_day0,weight_day14,weight_42d", [0, 2, 6]),
    ],
)
def test_each_column_of_a_row_per_subject_is_a_visit(header, weeks):
    reading = read(lines(f"subject,{header}", "P1,70,71,72"), endpoints=weight())
    assert weights(reading) == [("P1", week, value) for week, value in zip(weeks, (70, 71, 72), strict=True)]


def test_a_column_at_an_unknown_time_is_refused_until_the_study_settles_it():
    file = lines("subject,weight_baseline,weight_week_2,weight_final", "P1,70,71,72")
    assert "'weight_final'" in refusal(file, endpoints=weight())
    visits = {"baseline": 0, "week_2": 2, "final": 9}
    assert weights(read(file, endpoints=weight(), visits=visits))[-1] == ("P1", 9, 72)
    assert len(read(file, endpoints=weight(), ignore_columns=["weight_final"]).visits) == 2


def test_a_censored_result_is_refused_coded_or_counted():
    assert "'<0.01' is not a number" in refusal(LABS, endpoints=TSH)
    assert [value for *_, value in weights(read(LABS, endpoints=TSH, censored="limit"))] == [2.4, 0.01, 100]
    coded = read(LABS, endpoints=[TSH[0] | {"codes": {"< 0.01": 0.005}}], censored="skip")
    assert [value for *_, value in weights(coded)] == [2.4, 0.005]
    assert coded.skipped == {"censored result": 1}


def test_adam_gives_its_analysis_value_though_it_carries_sdtm_columns():
    file = lines("USUBJID,PARAMCD,ADY,AVAL,AVALC,VSTESTCD,VSSTRESN", "P1,WT,1,70,,WT,154", "P1,WT,8,,<30,WT,")
    coded = weight(source="WT", codes={"<30": 29})
    assert weights(read(file, endpoints=coded)) == [("P1", 0, 70), ("P1", 1, 29)]


def test_a_file_or_sheet_that_gives_nothing_is_named():
    visits = lines("subject,week,weight", "P1,0,70")
    reading = read(zipped(vs_csv=visits, ae_csv=lines("subject,term", "P1,rash")), endpoints=weight())
    assert [(table.name, table.read_as) for table in reading.tables] == [
        ("'vs.csv'", "visits"),
        ("'ae.csv'", "nothing"),
    ]
    book = workbook(Data=[["subject", "week", "weight"], ["P1", 0, 70]], Key=[["a", "b"], ["c", "d"]])
    assert any("Nothing was read from sheet 'Key'" in note for note in read(book).notes)


def test_odm_2_holds_values_in_elements():
    item = '<ItemData ItemOID="weight"><Value>{}</Value></ItemData>'
    group = f'<ItemGroupData ItemGroupOID="G">{item}</ItemGroupData>'
    group = f'<ItemGroupData ItemGroupOID="F">{group}</ItemGroupData>'
    events = "".join(
        f'<StudyEventData StudyEventOID="{name}">{group.format(value)}</StudyEventData>'
        for name, value in (("Baseline", 70), ("Week 3", 71.5))
    )
    assert weights(read(odm(events, version="2.0"), endpoints=weight())) == [("P1", 0, 70), ("P1", 3, 71.5)]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [([], "no rows"), (["P1,0,", "P2,0,NA"], "no value: 2"), (["Total,,150"], "summary row")],
)
def test_a_load_with_nothing_to_store_is_refused_with_the_reason(client, study, rows, reason):
    reply = client.post(f"/studies/{study}/visits", content=lines("subject,time,easi", *rows))
    assert reply.status_code == 422 and reason in reply.json()["detail"]


def test_a_formula_with_no_result_is_reported():
    reading = read(workbook(Data=[["subject", "week", "weight"], ["P1", 0, 70], ["P1", 2, "=70+1"]]))
    assert any("formulas that no spreadsheet has calculated" in note for note in reading.notes)
