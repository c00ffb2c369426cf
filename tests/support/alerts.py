"""Short ways to raise, read and work alerts."""

from app.services.screening.sweep import sweep_subject
from app.store import studies
from tests.support.api import ANOMALOUS, STUDY, enter_history, items, ok, screen

PATH = f"/studies/{STUDY}"
ALERTS = f"{PATH}/alerts"
# A severe case's baseline, and a mild one that might be entered for it.
MILD = {"easi": 12.0, "iga": 2, "scorad": 35.0}
SEVERE = {"easi": 68.0, "iga": 4, "scorad": 98.0}


def alerts(client, subject="NEW", status="all"):
    found = items(client, ALERTS, subject=subject, status=status)
    return sorted(found, key=lambda alert: alert["opened_at"])


def statuses(client, subject="NEW"):
    return [alert["status"] for alert in alerts(client, subject)]


def actions(client, alert):
    return [step["action"] for step in ok(client.get(f"/alerts/{alert['id']}"))["history"]]


def resolve(client, alert, status, **fields):
    return client.post(f"/alerts/{alert['id']}/resolve", json={"status": status, **fields})


def step(client, alert, action, **fields):
    return ok(client.post(f"/alerts/{alert['id']}/{action}", json=fields))


def raise_alert(client, subject="NEW", site="07"):
    enter_history(client, subject, site=site)
    screen(client, 4, ANOMALOUS, subject)
    return alerts(client, subject)[0]


def still_severe(client, time=2):
    """Just what the model expects after the SEVERE baseline."""
    screen(client, 0, SEVERE, "TWIN")
    checks = screen(client, time, SEVERE, "TWIN", dry_run=True)["endpoints"]
    return {name: check["expected"] for name, check in checks.items()}


def raise_by_wrong_baseline(client, subject="NEW"):
    """An alert on a follow-up that is right. `screen(client, 0, SEVERE)` takes its cause away."""
    screen(client, 0, MILD, subject)
    screen(client, 2, still_severe(client), subject)
    return next(alert for alert in alerts(client, subject) if alert["time"] == 2)


def load(client, subject, visits, **params):
    rows = [{"subject": subject, "time": time, "values": values} for time, values in visits.items()]
    return ok(client.post(f"{PATH}/visits", json=rows, params=params))


def redefine(client, **changes):
    return ok(client.put(PATH, json=ok(client.get(PATH)) | changes))


def sweep(context, *subjects):
    """What the sweep does, for these subjects only."""

    with context.database.read() as connection:
        study = studies.find(connection, STUDY)
    for subject in subjects or ("NEW",):
        sweep_subject(context, study, subject, "worker", "new_model")
