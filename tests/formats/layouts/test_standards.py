"""REDCap, SDTM and ADaM layouts."""

import csv
import io
import json

from app.definition import StudyDefinition
from app.formats.layouts.redcap import mapped_fields, read_records
from tests.formats.helpers import EXPECTED, content, course, read, refusal, sample

REPEATING = "pid,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,"
SDTM = "USUBJID,QSTESTCD,QSORRES,QSSTRESN,QSSTRESU,VISIT,QSDTC,QSDY\n"
DM = "USUBJID,SITEID,RFSTDTC,ARM,DMDY\nA,01,2026-01-08,Placebo,-7\nB,02,,,\n"


def test_redcap_json_and_the_live_pull_agree_with_its_csv():
    rows = list(csv.DictReader(io.StringIO(sample("redcap.csv"))))
    study = StudyDefinition(time_unit="week", endpoints=[{"name": "easi"}, {"name": "weight"}])
    pulled = read_records(rows, study, "screening_no")
    assert content(read(json.dumps(rows))) == content(pulled) == EXPECTED
    assert [visit.rows for visit in pulled.visits] == [(1,), (2,), (4,), (5,)]
    assert mapped_fields(study) == ["easi", "weight"]


def test_a_reordered_redcap_file_does_not_guess_its_record_id():
    rows = list(csv.DictReader(io.StringIO(sample("redcap.csv"))))
    shuffled = json.dumps(rows, sort_keys=True)
    assert "columns.subject" in refusal(shuffled)
    assert content(read(shuffled, columns={"subject": "screening_no"})) == EXPECTED


def test_redcap_labels_lose_the_arm():
    file = "Study no,Event Name,Data Access Group,EASI total,Complete?,Complete?\n"
    file += '1,"Week 2 (Arm 1: Drug)",Oslo,"1,234",,\n'
    reading = read(file, endpoints=[{"name": "easi", "source": "EASI total"}])
    assert course(reading) == [("Week 2", 2, 1.234)] and reading.visits[0].site == "Oslo"


def test_the_event_list_gives_day_offsets_from_the_baseline():
    events = "event_name,arm_num,day_offset,unique_event_name\n"
    events += "S,1,0,screen_arm_1\nB,1,7,baseline_arm_1\nE,1,35,end_arm_1\n"
    file = "pid,redcap_event_name,easi\n1,screen_arm_1,3\n1,baseline_arm_1,4\n1,end_arm_1,5\n"
    assert course(read(events, file)) == [("screen", -1, 3), ("baseline", 0, 4), ("end", 4, 5)]


def test_repeating_instruments_on_one_day_make_one_visit():
    file = "pid,redcap_repeat_instrument,redcap_repeat_instance,birth_date,skin_date,easi,vs_date,weight\n"
    file += "1,,,1980-01-01,,,,\n1,skin,1,,2026-01-01,20,,\n1,skin,2,,2026-01-29,12,,\n1,skin,3,,,9,,\n"
    reading = read(file + "1,vitals,1,,,,2026-01-29,70\n")
    assert course(reading) == [("skin #1", 0, 20), ("skin #2", 4, 12)]
    assert reading.visits[1].values["weight"] == 70
    assert reading.skipped == {"no value": 1, "no date or study day": 1}


def test_a_form_repeating_in_an_event_holds_repeat_readings():
    file = (
        REPEATING + "visit_date,easi\n1,a_arm_1,,,2026-01-01,\n1,a_arm_1,skin,1,,20\n1,a_arm_1,skin,2,,22\n"
    )
    assert "two different values" in refusal(file)
    assert course(read(file, repeats="mean")) == [("a", 0, 21)]


def test_a_repeating_event_is_a_series_of_visits():
    file = REPEATING + "visit_date,easi\n1,fu_arm_1,,1,2026-01-01,20\n1,fu_arm_1,,2,2026-01-15,22\n"
    assert course(read(file, visits={"fu": 4})) == [("fu", 4, 20), ("fu #2", 6, 22)]
    assert course(read(file, visits={"fu": 4, "fu #2": 8}))[1] == ("fu #2", 8, 22)


def test_an_endpoint_may_have_a_field_on_each_form():
    file = "pid,redcap_event_name,easi_b,easi_f\n1,baseline_arm_1,20,\n1,week_2_arm_1,,15\n"
    reading = read(file, endpoints=[{"name": "easi", "source": ["easi_b", "easi_f"]}])
    assert course(reading) == [("baseline", 0, 20), ("week_2", 2, 15)]


def test_sdtm_takes_sites_and_start_dates_from_dm():
    file = SDTM + "A,EASI,x,20,,BASELINE,2026-01-08,1\nA,EASI,x,12,,WEEK 4,2026-02-05T10:00,\n"
    file += "A,EASI,,,,WEEK 8,,\nA,EASI,x,9,,WEEK 12,2026-04,\nB,EASI,x,30,,SCREENING,2026-01-02,\n"
    reading = read(file, DM)
    assert content(reading) == [("A", "01", 0, {"easi": 20}), ("A", "01", 4, {"easi": 12})]
    assert reading.skipped == {"no value": 1, "no date or study day": 2}
    assert any("DM" in note for note in read(file).notes)


def test_forms_days_apart_are_one_visit_but_a_retest_is_another():
    file = SDTM + "A,EASI,,20,,WEEK 1,,8\nA,WEIGHT,,70,kg,WEEK 1,,9\nA,EASI,,12,,WEEK 1,,15\n"
    reading = read(file)
    assert course(reading) == [("WEEK 1", 1, 20), ("WEEK 1 (time 2)", 2, 12)]
    assert reading.visits[0].values["weight"] == 70


def test_mixed_units_are_refused():
    assert "row 3: weight is in 'lb'" in refusal(SDTM + "A,WEIGHT,,70,kg,V1,,1\nA,WEIGHT,,154,lb,V2,,8\n")


def test_adam_windows_keep_each_observation_once():
    file = "USUBJID,PARAMCD,AVAL,AVISIT,ADY,DTYPE\nA,EASI,20,Week 8,50,\nA,EASI,18,Week 8,64,\n"
    reading = read(file + "A,EASI,18,End of Treatment,64,\nA,EASI,18,Week 16,64,LOCF\n")
    assert course(reading) == [("Week 8", 7, 20), ("Week 8 (time 9)", 9, 18)]
    assert reading.skipped == {"imputed (DTYPE)": 1}


def test_dataset_json_may_list_its_rows_first():
    meta, *rows = map(json.loads, sample("adam.ndjson").splitlines())
    assert content(read(json.dumps({"rows": rows} | meta))) == EXPECTED
