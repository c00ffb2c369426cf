"""`import visitscreen`, and the files that a scan writes."""

import csv
import re
import sys
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import visitscreen
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site
from tests.scan.helpers import WRONG
from tests.support.api import STUDY, items, ok
from tests.support.jobs import run_queued

COLUMNS = [
    "subject",
    "site",
    "visit",
    "time",
    "endpoint",
    "value",
    "expected",
    "error_probability",
    "hint",
    "message",
]


def test_a_planted_error_comes_first_among_twenty_subjects(scanned):
    first = scanned[0]
    assert (first.subject, first.time, first.endpoint) == (WRONG, 4, "easi")
    assert first.expected < first.value / 3 and "decimal point" in first.hint
    assert f"EASI {first.value:.1f} at week 4" in first.message
    chances = [each.error_probability for each in scanned]
    assert chances == sorted(chances, reverse=True) and chances[0] > 0.5
    assert list(scanned.definition.by_name) == ["easi", "iga", "scorad"]
    assert [each.name for each in scanned.proposal.left_out] == ["arm"]
    assert sum(site.subjects for site in scanned.sites) == scanned.subjects == 20


def test_a_short_list_goes_on_to_the_next_likeliest(scanned):
    assert len(scanned.unusual) < len(scanned.findings) == 10
    assert "would raise no alert" in scanned.summary()


def test_the_service_raises_the_same_alerts(scanned, frame, client, context):
    ok(client.put(f"/studies/{STUDY}", json=scanned.definition.model_dump()))
    ok(client.post(f"/studies/{STUDY}/visits", content=frame.to_csv(index=False)))
    assert client.post("/refit", json={"study": STUDY, "seed": 0}).is_success
    run_queued(context, "refit")
    run_queued(context, "sweep")
    served = items(client, f"/studies/{STUDY}/alerts")
    found = [each.alert for each in scanned.unusual]
    assert [(a["subject"], a["message"]) for a in served] == [(a.subject, a.message) for a in found]
    assert [a["error_probability"] for a in served] == pytest.approx([a.error_probability for a in found])


def test_a_frame_has_the_columns_of_the_csv(scanned, monkeypatch):
    table = scanned.to_frame()
    assert list(table.columns) == COLUMNS and table.value.tolist() == [each.value for each in scanned]
    assert list(replace(scanned, findings=[]).to_frame().columns) == COLUMNS
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        scanned.to_frame()


def test_names_stay_text_in_a_csv_and_a_workbook(scanned, tmp_path):
    scanned.save(tmp_path / "s.csv")
    header, first, *rest = csv.reader((tmp_path / "s.csv").read_text("utf-8").splitlines())
    assert header == COLUMNS and first[0] == f"'{WRONG}" and len(rest) == len(scanned) - 1
    scanned.save(tmp_path / "s.xlsx")
    book = openpyxl.load_workbook(tmp_path / "s.xlsx")
    assert book.sheetnames == ["Suspects", "Sites", "How it was read"]
    assert [cell.value for cell in book["Suspects"][1]] == COLUMNS
    subject, value = book["Suspects"]["A2"], book["Suspects"]["F2"]
    assert (subject.value, subject.data_type, value.value) == (WRONG, "s", scanned[0].value)


def test_the_report_has_a_plot_for_each_suspect_and_needs_nothing_else(scanned, tmp_path):
    scanned.save(tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text("utf-8")
    assert page.count('<svg class="plot"') == len(scanned) and 'id="sites"' in page
    assert "&lt;script&gt;" in page and not re.search(r'<script|<link|src=|href="[^#]|url\(', page)
    replace(scanned, findings=[], sites=[]).save(tmp_path / "s.html")
    assert "No suspects" in (tmp_path / "s.html").read_text("utf-8")
    with pytest.raises(visitscreen.ScanError, match=r"must end in \.csv, \.xlsx or \.html"):
        scanned.save(tmp_path / "s.pdf")


@pytest.mark.slow
def test_a_given_study_checks_its_ranges_and_times(frame, tmp_path):
    named = frame.assign(visit="W" + frame.week.astype(int).astype(str))
    named.loc[named[named.week == 2].index[-1], "week"] = 54
    named.to_csv(tmp_path / "trial.csv")
    study = {"time_unit": "week", "endpoints": [{"name": "easi", "max": 72}, {"name": "iga"}]}
    scan = visitscreen.scan([tmp_path / "trial.csv"], study=study, endpoints="easi")
    assert scan.proposal is None and "outside its valid range" in scan[0].message
    (late,) = (each for each in scan if each.endpoint is None)
    assert (late.visit, late.time, late.value) == ("W2", 54, None)
    scan.save(tmp_path / "s.html")
    assert (tmp_path / "s.html").read_text("utf-8").count('<svg class="plot"') == len(scan)


@pytest.mark.slow
def test_a_bad_site_and_a_copied_subject_are_reported(tmp_path):
    trial = plant_bad_site(eczema_trial(4, 48, 4), "S01", "copied", 1)
    rows = [(subject, site, time, *values) for subject, site, time, values in trial.rows()]
    original = max(
        {row[0] for row in rows if row[1] == "S02"}, key=lambda name: (sum(r[0] == name for r in rows), name)
    )
    rows += [("<COPY>", "S03", *row[2:]) for row in rows if row[0] == original]
    frame = pd.DataFrame(rows, columns=["subject", "site", "week", "easi", "iga", "scorad"])
    scan = visitscreen.scan(frame, settings={"countries": {"S01": "A", "S02": "A", "S03": "B", "S04": "B"}})
    assert (scan.sites[0].site, scan.sites[0].status, len(scan.countries)) == ("S01", "flagged", 2)
    assert set(scan.duplicates[0].subjects) == {original, "<COPY>"}
    scan.save(tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text("utf-8")
    assert 'class="strip"' in page and 'id="countries"' in page and "&lt;COPY&gt;<small>Site S03" in page
    scan.save(tmp_path / "s.xlsx")
    assert {"Countries", "Duplicates"} < set(openpyxl.load_workbook(tmp_path / "s.xlsx").sheetnames)


def test_an_index_with_names_is_read_as_columns(frame):
    proposal = visitscreen.propose(frame.set_index(["subject", "week"]), endpoints=["iga"])
    assert (proposal.subjects, list(proposal.definition.by_name)) == (20, ["iga"])


def test_what_cannot_be_scanned_says_why(frame):
    with pytest.raises(visitscreen.ScanError, match=r"It takes 5 subjects .* only 3 have"):
        visitscreen.scan(frame[frame.subject.isin(frame.subject.unique()[:3])])
    with pytest.raises(visitscreen.ScanError, match=r"`study` is not a study definition\. time_unit"):
        visitscreen.scan(frame, study={"endpoints": [{"name": "easi"}]})
    with pytest.raises(visitscreen.ScanError, match="at least one file"):
        visitscreen.scan()
    with pytest.raises(TypeError, match="not dict"):
        visitscreen.scan({"easi": [1]})
    with pytest.raises(FileNotFoundError):
        visitscreen.scan("no-such.csv")
