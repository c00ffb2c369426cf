"""Valid requests at the edges of the stated limits, which Schemathesis seldom aims at a real subject."""

from itertools import product

import pytest

from app.services.studies.simulated import definition_of
from tests.support.api import DEFINITION, ORDINARY, STUDY, enter_history, load_trial, ok, screen
from tests.support.jobs import publish_fit, run_queued
from worker.fitting.fit import fit_model

LEVELS = (5e-324, 0.5, 1 - 2**-53)
TIMES = (5e-324, 4, 1e6)


def assert_sound(verdict):
    if verdict["verdict"] != "unscreened":
        assert 0 <= verdict["tail_probability"] <= 1 and 0 <= verdict["error_probability"] <= 1
        assert (verdict["verdict"] == "out") == (verdict["tail_probability"] < 1 - verdict["level"])


@pytest.mark.parametrize("region", [None, "hdr"])
def test_screening_at_extreme_levels_times_and_values(client, fitted, region):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"region": region}))
    enter_history(client)
    for level, time, values in product(
        LEVELS, TIMES, (ORDINARY, {"easi": 5e-324}, {"iga": 4, "scorad": -1e15})
    ):
        assert_sound(screen(client, time, values, level=level, dry_run=True))


def test_huge_values_of_endpoints_with_no_range(client, context, small_trial):
    endpoints = [{"name": scale.name} for scale in small_trial.scales]
    load_trial(client, small_trial, endpoints=endpoints, classes=1)
    spec = definition_of(small_trial, endpoints=endpoints, classes=1).fit_spec()
    publish_fit(context, fit_model(spec, small_trial.courses, seed=1))
    for wild, time in product((1e15, -1e15, 0.0), (0, 2, 4)):
        subject = f"{wild} at {time}"
        for each in (0, 2, 4):
            verdict = screen(client, each, ORDINARY | ({"easi": wild} if each == time else {}), subject)
            assert_sound(verdict)
        assert verdict["verdict"] == "out" or time < 4
        (step,) = ok(client.post("/predict", json={"study": STUDY, "subject": subject, "times": [8]}))[
            "steps"
        ]
        assert step["endpoints"]["easi"]["low"] <= step["endpoints"]["easi"]["high"]
    run_queued(context, "sweep", "sites")


def test_predicting_at_extreme_levels_times_and_grids(client, fitted):
    enter_history(client)
    who = {"study": STUDY, "subject": "NEW"}
    grids = (None, {"easi": [-1e15, 1e15]}, {"iga": [0, 5e-324]})
    for level, time, grid in product(LEVELS, TIMES, grids):
        asked = who | {"times": [time], "level": level, "grid": grid, "ranges": [{"easi": {"low": -1e15}}]}
        assert client.post("/predict", json=asked).status_code in (200, 409, 422), asked
    for time in TIMES:
        visits = [{"time": time, "values": ORDINARY}, {"time": 4 + 1e-12, "values": {"easi": 72}}]
        assert ok(client.post("/screen/trajectory", json=who | {"visits": visits}))["verdict"] != "in"
