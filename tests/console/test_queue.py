import html
import re

from tests.console.helpers import HOME, action, field, post, text_of
from tests.support.alerts import PATH, raise_alert, statuses
from tests.support.api import ORDINARY, enter_history, ok, screen
from tests.support.jobs import skip_checks


def link(reply, label):
    return html.unescape(re.search(rf'href="([^"]*)"[^>]*>\s*(?:<strong>)?{label}', reply.text)[1])


def test_the_queue_and_its_download_leave_the_unlikely_one_click_away(client, manager, fitted):
    raise_alert(client, "LIKELY")
    enter_history(client, "FAINT")
    screen(client, 4, ORDINARY, "FAINT", level=0.001)
    first = manager.get(f"{HOME}/alerts")
    rest = manager.get(link(first, "Under 20%"))
    assert "About 1 error expected" in text_of(first) and "EASI over time" in first.text
    for page, shown, hidden in ((first, "LIKELY", "FAINT"), (rest, "FAINT", "LIKELY")):
        for text in (page.text, manager.get(link(page, "Download CSV")).text):
            assert shown in text and hidden not in text


def test_the_queue_is_not_clear_while_visits_are_unchecked(client, context, manager, fitted):
    text = text_of(manager.get(f"{HOME}/alerts"))
    visits = ok(client.get(PATH))["counts"]["visits"]
    assert f"{visits} stored visits are still unchecked" in text and "queue is clear" not in text
    skip_checks(context)
    assert "being checked" in text_of(post(manager, f"{HOME}/sweep"))
    assert ok(client.get(f"{PATH}/health"))["sweep"] == "queued"


def test_subjects_are_found_renamed_and_removed(client, manager, study):
    for subject in ("1O1", "202"):
        screen(client, 0, {"iga": 33}, subject)
    found = text_of(manager.get(f"{HOME}/subjects", params={"search": "o1"}))
    assert "1O1" in found and "202" not in found
    why = {"reason": "Mistyped"}
    assert "is now 101" in text_of(
        post(manager, f"{HOME}/subject/rename", why | {"subject": "1O1", "name": "101"})
    )
    post(manager, f"{HOME}/subject/remove", why | {"subject": "101", "what": "visit:0.0"})
    assert statuses(client, "101") == ["withdrawn"]
    assert "The subject was removed" in text_of(manager.get(f"{HOME}/alerts?status=all"))


def test_an_upload_offers_to_remove_what_it_lacks(client, manager, study):
    for subject in "AB":
        screen(client, 0, {"iga": 3}, subject)
    preview = post(manager, f"{HOME}/upload", files={"files": ("all.csv", "subject,time,iga\nA,0,3\n")})
    assert "1 stored visit that this file lacks" in text_of(preview)
    chosen = {"remove_missing": field(preview, "remove_missing")}
    assert "Removed 1 visit" in text_of(post(manager, action(preview, "confirm"), chosen))
    assert ok(client.get(PATH))["counts"]["subjects"] == 1
