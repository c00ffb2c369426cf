"""A few subjects who have everything done to them in a seeded order, and what must hold throughout."""

import random
from collections import Counter

from tests.support.alerts import ALERTS, MILD, PATH, SEVERE
from tests.support.api import ANOMALOUS, HISTORY, ORDINARY, STUDY, items

SUBJECTS = ("P-1", "P-2")
TIMES = {"BASELINE": 0, "WEEK 2": 2, "WEEK 4": 4}
FORMS = (*HISTORY.values(), ORDINARY, ORDINARY, ANOMALOUS, MILD, SEVERE, ORDINARY | {"iga": 33})
ACTIONS = ("query", "dismiss", "reopen", "acknowledge", *("confirmed_correct", "confirmed_error") * 2)


class Life:
    """Each step gives its reply. `sweep` is called with a subject's name."""

    def __init__(self, client, seed, sweep):
        self.client, self.random, self._sweep = client, random.Random(seed), sweep

    def step(self):
        weights = {self.screen: 9, self.load: 3, self.review: 8, self.remove: 1, self.sweep: 2}
        return self.random.choices(list(weights), list(weights.values()))[0]()

    def visit(self):
        form = self.random.choice(FORMS)
        names = self.random.sample(list(form), self.random.choice((1, 3, 3)))
        values = {name: None if self.random.random() < 0.03 else form[name] for name in names}
        name = self.random.choice(list(TIMES))
        time = TIMES[name] * self.random.choice((1,) * 9 + (1.25,))
        return {"subject": self.random.choice(SUBJECTS), "visit": name, "time": time, "values": values}

    def screen(self):
        return self.client.post("/screen", json={"study": STUDY} | self.visit())

    def load(self):
        visits = {(each["subject"], each["visit"]): each for each in (self.visit() for _ in range(3))}
        return self.client.post(f"{PATH}/visits", json=list(visits.values()))

    def review(self):
        action = self.random.choice(ACTIONS)
        status = {"reopen": "all", "acknowledge": "answered"}.get(action, "live")
        found = sorted(self.alerts(status), key=lambda alert: (alert["opened_at"], alert["time"]))
        if not found:
            return self.screen()
        chosen = self.random.sample(found, min(len(found), self.random.choice((1, 1, 3))))
        body = {"action": action, "alerts": [alert["id"] for alert in chosen]}
        return self.client.post(f"{ALERTS}/review", json=body)

    def remove(self):
        visit = self.random.choice(("", *(f"/visits/{name}" for name in TIMES)))
        path = f"{PATH}/subjects/{self.random.choice(SUBJECTS)}{visit}"
        return self.client.delete(path, params={"reason": "Entered in error"})

    def sweep(self):
        return self._sweep(self.random.choice(SUBJECTS))

    def alerts(self, status="all"):
        return items(self.client, ALERTS, search="P-", status=status, limit=1000)

    def visits(self):
        found = (self.client.get(f"{PATH}/subjects/{subject}").json() for subject in SUBJECTS)
        return {
            (each["subject"], visit["visit"]): visit for each in found for visit in each.get("visits", ())
        }


def place(alert):
    return alert["subject"], alert["visit"]


def check_lists(alerts, visits):
    """No visit has two live alerts, and every confirmed error that stands is in a list."""
    live = [alert for alert in alerts if alert["status"] in ("open", "queried")]
    assert max(Counter(map(place, live)).values(), default=0) <= 1
    assert all(place(alert) in visits or alert["unseen"] for alert in live)
    listed = live + [alert for alert in alerts if alert["awaiting_correction"]]
    for where, visit in visits.items():
        for name in visit["confirmed_errors"]:
            assert any(place(alert) == where and name in alert["endpoints"] for alert in listed)
    assert all(alert["history"][-1]["status"] == alert["status"] for alert in alerts)
