"""Exports through the service."""

import gzip
import json

import pytest

from tests.formats.helpers import sample
from tests.formats.layouts.test_odm import REMOVE, entry, item, odm
from tests.formats.test_exports import VITALS
from tests.support.api import STUDY, ok, refit, screen
from tests.support.needs import shared_file
from tests.support.processes import serving

DEFINITION = {"time_unit": "week", "endpoints": [{"name": "easi"}, {"name": "weight"}]}


def load(client, body, **params):
    return ok(client.post(f"/studies/{STUDY}/visits", content=body, params=params))


def outcome(reply):
    return reply["new"], reply["changed"], reply["unchanged"]


def test_a_cumulative_export_stores_only_what_changed(client):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION))
    first = sample("redcap.csv")
    second = first.replace("9.1", "19.1").replace("week_8_arm_1,Zürich,,,,0", "week_8_arm_1,Zürich,,12,,2")
    assert outcome(load(client, first)) == (4, 0, 0)
    assert outcome(load(client, gzip.compress(first.encode("utf-16")))) == (0, 0, 4)
    assert outcome(load(client, second, preview=True)) == outcome(load(client, second)) == (1, 1, 3)
    assert outcome(load(client, second.replace("21.5", ""))) == (0, 0, 5)


def test_an_ambiguous_file_stores_nothing(client):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION))
    reply = client.post(f"/studies/{STUDY}/visits", content=sample("plain.csv") + "7,,4,19.1,\n")
    assert reply.status_code == 422 and "row 6" in reply.json()["detail"]
    assert ok(client.get(f"/studies/{STUDY}"))["counts"]["visits"] == 0


def test_a_later_odm_file_removes_what_an_earlier_one_stored(client):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"visits": {"V1": 0, "V2": 4}}))
    inserted = odm(entry(item(20)), entry(item(12), "V2"))
    assert outcome(load(client, inserted)) == (2, 0, 0)
    assert outcome(load(client, odm(entry(visit="V2", event=REMOVE)))) == (0, 1, 0)
    assert outcome(load(client, inserted)) == (0, 1, 1)


@pytest.mark.slow
def test_adam_vitals_go_from_file_to_verdict(settings):
    trial = json.loads(shared_file("trials/cdisc_pilot_vitals.json").read_text())
    endpoints = [scale | mapping for scale, mapping in zip(trial["endpoints"], VITALS, strict=True)]
    with serving(settings) as service:
        client = service.client
        ok(client.put(f"/studies/{STUDY}", json=trial | {"endpoints": endpoints, "classes": 2}))
        assert load(client, shared_file("exports/advs.dsjc").read_bytes())["subjects"] == 254
        assert refit(client)["status"] == "published"
        # This subject has weighed 53 to 54.5 kg at every visit.
        verdicts = [
            screen(client, 182, {"sysbp": 133, "diabp": 64, "weight": weight}, "01-701-1015", dry_run=True)
            for weight in (53.4, 35.4)
        ]
    assert [each["verdict"] for each in verdicts] == ["in", "out"]


def test_findings_and_dm_arrive_as_one_multipart_load(client):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION))
    files = [("file", shared_file(f"exports/{name}").read_bytes()) for name in ("msg_vs.xpt", "msg_dm.xpt")]
    assert ok(client.post(f"/studies/{STUDY}/visits", files=files))["stored"] == 119
    assert ok(client.get(f"/studies/{STUDY}"))["counts"] == {"subjects": 17, "sites": 6, "visits": 119}
