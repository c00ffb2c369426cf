"""Short ways to call the API, with a test client or a real one."""

import csv
import io

from app.services.studies.simulated import definition_of, records_of
from tests.support.servers import wait_for

ADMIN_KEY = "test-admin-key"
STUDY = "AD-301"
DEFINITION = {
    "time_unit": "week",
    "endpoints": [
        {"name": "easi", "min": 0, "max": 72, "step": 0.1},
        {"name": "iga", "min": 0, "max": 4, "step": 1},
        {"name": "scorad", "min": 0, "max": 103, "step": 0.1},
    ],
    "visits": {"BASELINE": 0, "WEEK 2": 2, "WEEK 4": 4, "WEEK 8": 8},
}
# A subject who would be ordinary in the simulated eczema trial, and two ways that week 4 might read.
HISTORY = {0: {"easi": 29.4, "iga": 4, "scorad": 66.0}, 2: {"easi": 21.8, "iga": 3, "scorad": 55.5}}
ORDINARY = {"easi": 17.1, "iga": 3, "scorad": 49.2}
ANOMALOUS = ORDINARY | {"easi": 71.1}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def ok(reply):
    assert reply.is_success, f"{reply.status_code}: {reply.text}"
    return reply.json()


def new_key(client, role, studies=("*",)):
    return ok(client.post("/keys", json={"name": role, "role": role, "studies": list(studies)}))["key"]


def screen(client, time, values, subject="NEW", study=STUDY, **fields):
    return ok(
        client.post(
            "/screen", json={"study": study, "subject": subject, "time": time, "values": values, **fields}
        )
    )


def enter_history(client, subject="NEW", study=STUDY, **fields):
    for time, values in HISTORY.items():
        screen(client, time, values, subject, study, **fields)


def items(client, path, **params):
    return ok(client.get(path, params=params))["items"]


def csv_rows(reply):
    assert reply.is_success, reply.text
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"), newline="")))


def visits_of(trial):
    return [
        {"subject": r.subject, "site": r.site, "visit": r.visit, "time": r.time, "values": r.values}
        for r in records_of(trial)
    ]


def load_trial(client, trial, study=STUDY, **options):
    ok(client.put(f"/studies/{study}", json=definition_of(trial, **options).model_dump()))
    return ok(client.post(f"/studies/{study}/visits", json=visits_of(trial)))


def await_refit(client, refit_id, seconds=300):
    def ended():
        refit = ok(client.get(f"/refit/{refit_id}"))
        return refit if refit["status"] not in ("queued", "running") else None

    return wait_for(ended, seconds)


def refit(client, study=STUDY, **fields):
    """Request a refit from a service that has a worker, and wait for its end."""
    return await_refit(client, ok(client.post("/refit", json={"study": study, **fields}))["id"])
