"""A visit stays one visit, two visits stay two, and no subject moves another."""

import pytest

from tests.formats.helpers import course, lines, odm, odm_event, read, refusal, weight, weights
from tests.support.api import ok


@pytest.fixture
def load(client):
    """Loads rows of P1, and gives its stored visits."""
    ok(client.put("/studies/W", json={"time_unit": "day", "endpoints": weight()}))

    def loaded(header, *rows):
        ok(
            client.post(
                "/studies/W/visits", content=lines(f"subject,{header}", *(f"P1,{row}" for row in rows))
            )
        )
        visits = ok(client.get("/studies/W/subjects/P1"))["visits"]
        return [(visit["time"], visit["values"]["weight"]) for visit in visits]

    return loaded


@pytest.mark.parametrize(
    ("dates", "times"),
    [
        (("01-02", "01-18", "02-01"), (0, 16, 30)),
        (("01-06", "01-18", "02-01"), (0, 12, 26)),
        (("01-04", "01-20", "02-01"), (0, 16, 28)),
    ],
)
def test_a_corrected_date_moves_visits_and_adds_none(load, dates, times):
    load("date,weight", "2027-01-04,70", "2027-01-18,71", "2027-02-01,72")
    stored = load("date,weight", *(f"2027-{date},{70 + n}" for n, date in enumerate(dates)))
    assert stored == list(zip(times, (70, 71, 72), strict=True))


def test_a_later_file_counts_from_the_stored_baseline(load):
    load("date,weight", "2027-01-04,70", "2027-01-18,71")
    assert load("date,weight", "2027-02-01,72") == [(0, 70), (14, 71), (28, 72)]


def test_a_name_spelled_two_ways_is_one_visit(load, client):
    load("visit,weight", "Baseline,70", "Week 4,71")
    assert load("visit,weight", "BASELINE,70", "week_04,72") == [(0, 70), (28, 72)]
    visit = {"study": "W", "subject": "P1", "visit": "WEEK4", "time": 28, "values": {"weight": 73}}
    ok(client.post("/screen", json=visit))
    assert load("visit,weight", "Baseline,70") == [(0, 70), (28, 73)]


def test_one_subjects_names_do_not_move_anothers_times():
    own = ["P1,Day 1,3", "P1,Day 15,2"]
    alone = course(read(lines("subject,visit,easi", *own)))
    assert course(read(lines("subject,visit,easi", *own, "P2,Day 0,5", "P2,Baseline,5")))[:2] == alone


def test_redcap_events_whose_cut_names_clash_are_two_visits():
    events = ("baseline_arm_1", "end_of_treatment_v_arm_1", "end_of_treatment_v_arm_1b")
    file = lines("record_id,redcap_event_name,easi", *(f"P1,{event},{n}" for n, event in enumerate(events)))
    visits = {"baseline": 0, "end_of_treatment_v": 8}
    assert repr(events[2]) in refusal(file, visits=visits, repeats="mean")
    for spelling in ("end_of_treatment_v_b", events[2]):
        reading = read(file, visits=visits | {spelling: 12}, repeats="mean")
        assert [row[1:] for row in course(reading)] == [(0, 0), (8, 1), (12, 2)]


def test_an_event_that_is_inserted_again_is_a_further_visit():
    dates = ("2027-01-04", "2027-01-11", "2027-01-25")
    events = [odm_event("FU", 'TransactionType="Insert"', date=d, weight=70 + n) for n, d in enumerate(dates)]
    reading = read(odm("".join(events), kind="Transactional"), endpoints=weight())
    assert weights(reading) == [("P1", 0, 70), ("P1", 1, 71), ("P1", 3, 72)]


@pytest.mark.parametrize(
    "name",
    [
        "OLE Week 2",
        "Follow-up Week 2",
        "C3 Day 8",
        "C2D1",
        "28 days after last dose",
        "Post-op Day 3",
        "EOT + 14 days",
    ],
)
def test_a_name_that_counts_from_something_else_gives_no_time(name):
    assert repr(name) in refusal(lines("subject,visit,easi", "P1,Baseline,9", "P1,Week 12,5", f"P1,{name},4"))


def test_a_name_that_counts_from_the_baseline_is_not_the_baseline():
    assert course(read(lines("subject,visit,easi", "P1,6 weeks from baseline,4")))[0][1] == 6
