"""`POST /studies/proposal`."""

from tests.formats.proposal.helpers import noise, table
from tests.support.api import items, ok

EXPORT = table(arm=lambda v: "Placebo" if v["subject"] % 2 else "Secretumab", pulse=noise(55, 90))


def test_its_definition_loads_the_same_files_and_nothing_is_stored_before(client):
    sites = "subject,site\n" + "".join(f"{n},S{n % 3}\n" for n in range(1, 13))
    files = [("file", ("vs.csv", EXPORT)), ("file", ("dm.csv", sites))]
    reply = client.post("/studies/proposal", files=files)
    proposal = ok(reply)
    assert proposal["definition"] == {
        "time_unit": "week",
        "endpoints": [{"name": "weight", "step": 0.1}, {"name": "pulse", "step": 1}],
    }
    assert (proposal["subjects"], proposal["sites"], proposal["visits"]) == (12, 3, 48)
    assert [each["name"] for each in proposal["left_out"]] == ["arm"] and "Secretumab" not in reply.text
    assert items(client, "/studies") == []
    ok(client.put("/studies/NEW", json=proposal["definition"]))
    assert ok(client.post("/studies/NEW/visits", files=files))["stored"] == 48


def test_it_takes_settings_and_names_what_is_wrong(client):
    def propose(content=EXPORT, **query):
        return client.post("/studies/proposal", content=content, params=query)

    definition = ok(propose(set="time_unit=day", endpoint="pulse"))["definition"]
    assert definition == {"time_unit": "day", "endpoints": [{"name": "pulse", "step": 1}]}
    for reply, cause in (
        (propose(set="time_unit=fortnight"), "`time_unit` is wrong"),
        (propose(set="endpoints=3", endpoint="height"), "There is no 'height'"),
        (propose(""), "empty"),
        (propose(b"%PDF-1.7"), "PDF"),
    ):
        assert reply.status_code == 422 and cause in reply.json()["detail"]
