"""What holds after any mix of screens, corrections, loads, reviews, removals and sweeps."""

from collections import Counter

import pytest

from tests.support.alerts import sweep
from tests.support.lived_in import reproductions
from tests.support.random_life import Life, check_lists, place

STEPS = 90


class Ledger:
    """Follows the replies on its own, so as not to take the service's word for what was ruled."""

    def __init__(self):
        self.alerts, self.visits, self.rulings = {}, {}, {}

    def ruling_on(self, where, name, value):
        said = [
            status for at, status, values in self.rulings.values() if (at, values.get(name)) == (where, value)
        ]
        return said[-1] if said else None

    def follow(self, alerts, visits):
        for alert in sorted(alerts, key=lambda alert: alert["history"][-1]["at"]):
            was, where = self.alerts.get(alert["id"], {}).get("status"), place(alert)
            quoted = {name: alert["endpoints"][name]["value"] for name in alert["suspects"]}
            if alert["status"] == was:
                continue
            self.rulings.pop(alert["id"], None)
            if alert["status"] in ("confirmed_correct", "confirmed_error"):
                self.rulings[alert["id"]] = (where, alert["status"], quoted)
            elif alert["status"] == "corrected" and where in self.visits:  # else it was removed, and is back
                assert not self.visits[where]["values"].items() <= visits[where]["values"].items()
            elif was is None:
                assert "confirmed_correct" not in {self.ruling_on(where, *each) for each in quoted.items()}
            if was == "queried" and alert["status"] in ("corrected", "withdrawn"):
                assert alert["unseen"] or self.alerts[alert["id"]]["unseen"]
        self.alerts, self.visits = {alert["id"]: alert for alert in alerts}, visits

    def check_errors_are_listed(self):
        listed = [
            a for a in self.alerts.values() if a["awaiting_correction"] or a["status"] in ("open", "queried")
        ]
        for where, visit in self.visits.items():
            for name, value in visit["values"].items():
                if self.ruling_on(where, name, value) == "confirmed_error":
                    assert name in visit["confirmed_correct"] or where in map(place, listed)

    def check_reply(self, reply):
        if reply.get("query"):
            for name in reply["suspects"]:
                assert (
                    self.ruling_on(place(reply), name, reply["endpoints"][name]["value"])
                    != "confirmed_correct"
                )


@pytest.mark.parametrize(
    ("backend", "seed"),
    [
        ("sqlite", 0),
        ("postgres", 1),
        *(pytest.param("sqlite", n, marks=pytest.mark.slow) for n in range(2, 10)),
    ],
)
def test_the_queue_stays_true(client, context, fitted, seed):
    life, ledger = Life(client, seed, lambda subject: sweep(context, subject)), Ledger()
    for _ in range(STEPS):
        reply = life.step()
        assert reply is None or reply.status_code in (200, 404, 409), reply.text
        alerts, visits = life.alerts(), life.visits()
        check_lists(alerts, visits)
        ledger.follow(alerts, visits)
        ledger.check_errors_are_listed()
        ledger.check_reply(reply.json() if reply else {})
    assert len(Counter(step["action"] for alert in alerts for step in alert["history"])) >= 5
    assert all(each["identical"] for each in reproductions(client))
