"""A study that has a little of everything in it, and a reading of all of it through the API."""

from tests.support.api import ANOMALOUS, ORDINARY, STUDY, enter_history, items, new_key, ok, screen
from tests.support.jobs import run_queued

PATH = f"/studies/{STUDY}"
STUDY_LISTS = ("subjects", "verdicts", "alerts", "sites", "versions", "refits", "audit")


def live_in(client, context):
    """Give a fitted study verdicts, corrections, an alert of each status, site assessments and a key."""
    run_queued(context, "sites", "sweep")
    for subject in ("ordinary", "open", "corrected", "confirmed_correct", "confirmed_error"):
        enter_history(client, subject, site="S01")
        screen(client, 4, ORDINARY if subject == "ordinary" else ANOMALOUS, subject)
    screen(client, 4, ORDINARY, "corrected")
    screen(client, 8, {"easi": 171.0}, "ordinary")
    for status in ("confirmed_correct", "confirmed_error"):
        (alert,) = items(client, f"{PATH}/alerts", subject=status)
        ok(client.post(f"/alerts/{alert['id']}/resolve", json={"status": status, "comment": "Checked"}))
    new_key(client, "screen", [STUDY])


def read_everything(client):
    """What the service holds, by path."""
    found = {PATH: ok(client.get(PATH))}

    def read(path, **params):
        found[path] = items(client, path, limit=1000, **params)
        return found[path]

    for path in ("/keys", "/audit", *(f"{PATH}/{name}" for name in STUDY_LISTS)):
        read(path, **({"status": "all"} if path.endswith("alerts") else {}))
    for site in found[f"{PATH}/sites"]:
        read(f"{PATH}/sites/{site['site']}/history")
    for subject in found[f"{PATH}/subjects"]:
        path = f"{PATH}/subjects/{subject['subject']}"
        found[path] = ok(client.get(path))
        read(f"{path}/revisions")
    return found


def reproductions(client):
    verdicts = items(client, f"{PATH}/verdicts", limit=1000)
    return [ok(client.get(f"/verdicts/{verdict['id']}/reproduction")) for verdict in verdicts]
