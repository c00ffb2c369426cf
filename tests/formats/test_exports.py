"""Real exports, each with the study definition that reads it."""

import csv

import pytest

from tests.formats.helpers import content, read, refusal
from tests.support.needs import shared_file

LYING = {"ATPT": "AFTER LYING DOWN FOR 5 MINUTES"}
VITALS = [
    {"name": "sysbp", "source": "SYSBP", "where": LYING},
    {"name": "diabp", "source": "DIABP", "where": LYING},
    {"name": "weight", "source": "WEIGHT"},
]


def export(names, *endpoints, **study):
    files = [shared_file(f"exports/{name}").read_bytes() for name in names.split()]
    endpoints = [{"name": each} if isinstance(each, str) else each for each in endpoints]
    return read(*files, time_unit="day", endpoints=endpoints, **study)


def counts(reading):
    visits = reading.visits
    return len(visits), len({each.subject for each in visits}), len({each.site for each in visits} - {None})


def trial_values(trial, endpoint):
    with shared_file(f"trials/{trial}.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row[endpoint]]
    return {(row["subject"], row["site"], float(row["time"])): float(row[endpoint]) for row in rows}


def values(reading, endpoint):
    return {(v.subject, v.site, v.time): v.values[endpoint] for v in reading.visits if endpoint in v.values}


def test_adas_cog_equals_the_trial_file():
    reading = export("adadas.json", {"name": "adas", "source": "ACTOT"})
    assert counts(reading) == (799, 254, 17)
    assert reading.skipped["imputed (DTYPE)"] == 241
    assert values(reading, "adas") == pytest.approx(trial_values("cdisc_pilot_efficacy", "adas_cog11"))


def test_cibic_equals_the_trial_file():
    reading = export("pilot_adqscibc.xpt", {"name": "cibic", "source": "CIBICVAL"})
    assert values(reading, "cibic") == trial_values("cdisc_pilot_efficacy", "cibic")


def test_vitals_equal_the_trial_file():
    reading = export("advs.dsjc", *VITALS)
    assert counts(reading)[1:] == (254, 17)
    for endpoint in ("sysbp", "diabp", "weight"):
        found = {((v.subject, v.site, v.time), v.values.get(endpoint)) for v in reading.visits}
        assert trial_values("cdisc_pilot_vitals", endpoint).items() <= found


def test_readings_in_several_positions_need_a_choice():
    data = shared_file("exports/msg_vs.xpt").read_bytes()
    assert "They differ in VSPOS" in refusal(data, endpoints=[{"name": "sysbp"}])


def test_sdtm_is_the_same_as_xpt_and_as_ndjson():
    endpoints = {"name": "sysbp", "where": {"VSPOS": "STANDING"}, "repeats": "mean"}, "weight", "temp"
    xpt = export("msg_vs.xpt msg_dm.xpt", *endpoints)
    assert content(xpt) == content(export("msg_dm.json msg_vs.ndjson", *endpoints))
    assert counts(xpt) == (144, 17, 6)
    assert values(xpt, "sysbp")["CDISC001", "701", 41] == 105.5


def test_openclinica():
    visits = {"SE_INITIALVISIT": 0, "1-Week F/U": 7, "2-Week F/U": 14}
    visits |= {f"Monthly F/U #{month}": 30 * month for month in (1, 2, 3)}
    pressure = {"name": "sysbp", "source": "I_VITAL_VS_SYSBP", "repeats": "mean"}
    reading = export(
        "openclinica_juno_demo.xml", pressure, {"name": "weight", "source": "VS_WGHT"}, visits=visits
    )
    assert counts(reading) == (42, 16, 5)  # Six of the 22 subjects have no vital signs.
    assert content(reading)[0] == ("101-001", "S_101", 0, {"sysbp": 111, "weight": 135})
    assert [visit.time for visit in reading.visits if visit.subject == "102-004"] == [0, 7, 30, 60, 90]


def test_redcap_csv_with_visits_equals_its_odm_with_offsets():
    endpoints = "pmq1", "vld1", "weight"
    visits = {"enrollment": 0, "dose_1": 1, "visit_1": 3, "dose_2": 8, "visit_2": 10}
    visits |= {"first_dose": 7, "first_visit": 10, "final_visit": 20}
    table = export("redcap_longitudinal.csv redcap_longitudinal_events.csv", *endpoints, visits=visits)
    assert content(table) == content(export("redcap_longitudinal.xml", *endpoints))
    assert counts(table) == (13, 3, 0)


def test_redcap_groups_are_sites():
    reading = export("redcap_dag.xml", "demographics_complete")
    assert [visit.site for visit in reading.visits] == ["daga", "daga", "dagb"]
    visits = {"baseline_visit": 0, "follow_up_visit_da": 14}
    assert counts(export("redcap_covican.csv", "potassium", "inc_1", visits=visits))[1:] == (190, 26)


def test_redcap_repeating_instrument_is_timed_by_its_dates():
    reading = export("redcap_repeating.csv", "cog_1")
    assert counts(reading) == (200, 20, 0)
    assert content(reading)[1] == ("1001", None, 415, {"cog_1": 5.5})


@pytest.mark.parametrize("trial", ["opt_periodontal", "pbcseq", "sanad_epilepsy_qol", "genad_eczema"])
def test_plain_trials_load_row_for_row(trial):
    text = shared_file(f"trials/{trial}.csv").read_text()
    header, *rows = csv.reader(text.splitlines())
    endpoints = [{"name": name} for name in header[3:]]
    reading = read(text, endpoints=endpoints)
    assert len(reading.visits) == len(rows)
    assert content(read(text.replace(",", ";").replace(".", ","), endpoints=endpoints)) == content(reading)
