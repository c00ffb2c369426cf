"""Starting a study from a file, with no script."""

import pytest

from tests.console.helpers import post, text_of
from tests.formats.proposal.helpers import noise, table
from tests.support.api import items, ok

FILES = {"files": ("LEAN-2.csv", table(**{"<b>pulse": noise(55, 90), "rash": noise(0, 1)}))}
CREATE = {"create": "", "study": "LEAN-2", "time_unit": "week", "endpoint": ["weight", "rash"]}


def test_a_file_is_proposed_and_then_stored_as_it_was_ticked(manager, client):
    reply = post(manager, "/console/start", files=FILES)
    assert "12 subjects, 0 sites and 48 visits" in text_of(reply) and "<b>pulse" not in reply.text
    assert items(client, "/studies") == []
    reply = post(manager, "/console/start", CREATE | {"min-weight": "30", "max-weight": ""}, files=FILES)
    assert reply.url.path.endswith("/LEAN-2/first-check") and "Waiting for a worker" in text_of(reply)
    study = ok(client.get("/studies/LEAN-2"))
    assert [(each["name"], each["min"]) for each in study["endpoints"]] == [("weight", 30), ("rash", None)]
    assert study["counts"]["visits"] == 48


@pytest.mark.parametrize(
    ("change", "status", "problem"),
    [
        ({"endpoint": []}, 422, "Tick at least one"),
        ({"min-weight": "low"}, 422, "The min of weight must be a number"),
        ({"min-weight": "9", "max-weight": "3"}, 422, "weight: min (9) must be below max (3)"),
        ({"study": ""}, 422, "study: must be"),
        ({"study": "AD-301"}, 409, "already a study named AD-301"),
    ],
)
def test_a_wrong_choice_is_named_and_creates_nothing(manager, client, study, change, status, problem):
    page = text_of(post(manager, "/console/start", CREATE | change, files=FILES), status)
    assert problem in page and "Create the study" in page
    assert [(each["study"], each["counts"]["visits"]) for each in items(client, "/studies")] == [(study, 0)]


def test_what_a_file_leaves_open_is_asked(manager):
    files = {"files": ("v.csv", "subject,date,weight\n1,01/02/2027,70\n1,01/03/2027,72\n")}
    assert "ambiguous" in text_of(post(manager, "/console/start", files=files), 422)
    assert "2 visits" in text_of(post(manager, "/console/start", {"date_order": "dmy"}, files=files))
