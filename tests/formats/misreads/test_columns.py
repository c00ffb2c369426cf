"""The subject, site, date and time come from the right columns, and the reply says which."""

import pytest

from tests.formats.helpers import content, lines, read, refusal, weight, weights


def test_the_notes_say_which_columns_were_used():
    reading = read(lines("Patient No,Centre,Visit date,weight", "1,A,2027-01-04,70"), endpoints=weight())
    taken = "'Patient No' as the subject; 'Centre' as the site; 'Visit date' as the date"
    assert any(taken in note for note in reading.notes)


@pytest.mark.parametrize(
    ("rows", "people"), [("id", "screening_no"), ("record_id", "mrn"), ("ID", "initials")]
)
def test_a_row_number_is_not_taken_for_the_subject(rows, people):
    file = lines(f"{rows},{people},week,weight", "1,AB,0,70", "2,AB,2,71", "3,CD,0,80", "4,CD,2,81")
    assert f"{people!r} gathers" in refusal(file, endpoints=weight())
    assert weights(read(file, endpoints=weight(), columns={"subject": people}))[1] == ("AB", 2, 71)


def test_a_site_of_the_body_is_not_taken_for_the_centre():
    rows = [f"{who},{part},North,{week},70" for who in "AB" for week, part in enumerate(("arm", "leg"))]
    file = lines("subject,site,centre,week,weight", *rows)
    assert "`columns.site`" in refusal(file, endpoints=weight())
    assert content(read(file, endpoints=weight(), columns={"site": "centre"}))[0][1] == "North"


def test_raves_site_is_its_number_and_not_its_database_key():
    file = lines("Subject,siteid,Site,SiteNumber,FolderName,weight", "P1,4410,Leeds,012,Baseline,70")
    assert content(read(file, endpoints=weight())) == [("P1", "012", 0, {"weight": 70})]


@pytest.mark.parametrize(
    "file",
    [
        lines("subject,date,time,weight", "P1,2027-01-04,09:30,70", "P1,2027-01-18,14:00,71"),
        lines("subject,BRTHDAT,LBDAT,weight", "P1,1960-02-01,04-JAN-2027,70", "P1,1960-02-01,18-JAN-2027,71"),
        lines("subject,ICDAT,QSDAT,weight", "P1,2027-01-01,2027-01-04,70", "P1,2027-01-01,2027-01-18,71"),
        lines("subject,time,weight", "P1,2027-01-04,70", "P1,2027-01-18,71"),
        lines("subject,date,day,weight", "P1,2027-01-04,Monday,70", "P1,2027-01-18,Monday,71"),
        lines("subject,time,weight", "P1,0 days,70", "P1,14 days 00:00:00,71"),
        lines("subject,time,weight", "P1,Baseline,70", "P1,Week 2,71"),
    ],
)
def test_the_time_comes_from_the_column_that_holds_it(file):
    assert weights(read(file, endpoints=weight())) == [("P1", 0, 70), ("P1", 2, 71)]


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (lines("subject,years,weight", "P1,2026,70", "P1,2027,71"), "part of a date"),
        (lines("subject,day,month,year,weight", "P1,4,1,2027,70", "P1,2,3,2027,71"), "part of a date"),
        (lines("subject,time,date,weight", "P1,0,2027-01-04,70", "P1,56,2027-03-01,71"), "contradict"),
        (lines("subject,time,date,weight", "P1,930,2027-01-04,70", "P1,945,2027-03-01,71"), "contradict"),
        (lines("subject,time,visit,weight", "P1,0,Baseline,70", "P1,28,Week 4,71"), "names contradict"),
        (lines("subject,day,visit,weight", "P1,1,Baseline,70", "P1,29,Week 4,71"), "`columns.study_day`"),
        (lines("subject,visit,date,weight", "P1,A,2027-06-01,70", "P1,B,2027-06-01,71"), "at one time"),
    ],
)
def test_a_time_that_the_data_contradict_is_refused(file, cause):
    assert cause in refusal(file, endpoints=weight())


def test_one_subjects_odd_time_is_left_for_an_alert():
    assert (
        weights(read(lines("subject,visit,time,weight", "P1,Baseline,0,70", "P1,Week 4,56,71")))[1][1] == 56
    )


def test_sites_that_each_number_their_own_subjects_are_not_merged():
    file = lines("site,subject,week,weight", "A,1,0,70", "B,1,0,90")
    assert "`subjects_per_site`" in refusal(file, endpoints=weight(), repeats="mean")
    assert weights(read(file, endpoints=weight(), subjects_per_site=True)) == [("A-1", 0, 70), ("B-1", 0, 90)]
