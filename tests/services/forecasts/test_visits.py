import pytest

from tests.support.api import ANOMALOUS, DEFINITION, ORDINARY, STUDY, enter_history, ok, screen

GRID = {"easi": list(range(-1, 73, 4)), "iga": [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5]}


@pytest.fixture
def predict(client, fitted):
    enter_history(client)
    return lambda **fields: client.post(
        "/predict", json={"study": STUDY, "subject": "NEW", "times": [4]} | fields
    )


def test_steps_come_in_the_order_asked_and_agree_with_screening(client, predict):
    steps = ok(predict(times=[12, 4], level=0.8))["steps"]
    assert [step["time"] for step in steps] == [12, 4]
    assert all(
        step["region"]["mass"] >= 0.8 and step["region"]["mode"] in step["region"]["cells"] for step in steps
    )
    screened = screen(client, 4, ORDINARY, level=0.8)["endpoints"]["easi"]
    assert steps[1]["endpoints"]["easi"]["expected"] == pytest.approx(screened["expected"], abs=0.5)


def test_the_baseline_alone_predicts_less_sharply(predict):
    alone, given = (
        ok(predict(given=given))["steps"][0]["endpoints"]["scorad"] for given in ("baseline", "history")
    )
    assert alone["high"] - alone["low"] > given["high"] - given["low"]


def test_cells_follow_the_study_order_of_endpoints(client, predict):
    before = ok(predict(grid=GRID, algorithm="branching", c=0.5))["steps"][0]["region"]
    assert (before["endpoints"], before["edges"]) == (["easi", "iga"], GRID)
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"endpoints": DEFINITION["endpoints"][::-1]}))
    after = ok(predict(grid=GRID, algorithm="branching", c=0.5))["steps"][0]["region"]
    assert after["endpoints"] == ["iga", "easi"]
    assert after["cells"] == [cell[::-1] for cell in before["cells"]]


def test_range_probabilities_belong_to_their_times(predict):
    low, high = {"easi": {"high": 17.0}}, {"easi": {"low": 17.1}}
    below, above = (
        ok(predict(times=[16, 4], ranges=[{}, bound]))["range_probability"] for bound in (low, high)
    )
    assert below + above == pytest.approx(1, abs=0.02)
    assert below == pytest.approx(ok(predict(ranges=[low]))["range_probability"], abs=0.02)


def test_refusals_name_their_cause(client, predict):
    screen(client, 4, ORDINARY, "NO-BASELINE")
    cases = [
        ({"grid": {"easi": [70, 71, 72]}}, 422, "grid"),
        ({"grid": {"easi": [3, 2, 1]}}, 422, "grid"),
        ({"grid": {name: list(range(2000)) for name in ORDINARY}}, 422, "grid"),
        ({"grid": {"itch": [0, 1]}}, 422, "grid.itch"),
        ({"times": [4, 4]}, 422, "twice"),
        ({"times": [0]}, 422, "times.0"),
        ({"c": 0.5}, 422, "branching"),
        ({"ranges": [{}, {}]}, 422, "one entry"),
        ({"ranges": [{"easi": {"low": 2, "high": 1}}]}, 422, "ranges.0.easi"),
        ({"subject": "nobody"}, 404, "nobody"),
        ({"subject": "NO-BASELINE"}, 409, "no_baseline"),
    ]
    for fields, status, named in cases:
        reply = predict(**fields)
        assert reply.status_code == status and named in reply.json()["detail"], fields


def test_several_visits_are_judged_together_and_not_stored(client, predict):
    def judge(at_week_8):
        visits = [{"time": 8, "values": at_week_8}, {"time": 4, "values": ORDINARY}]
        return ok(
            client.post("/screen/trajectory", json={"study": STUDY, "subject": "NEW", "visits": visits})
        )

    usual, unusual = judge({"easi": 14.0}), judge(ANOMALOUS)
    assert (usual["verdict"], unusual["verdict"]) == ("in", "out")
    assert usual["log_density"] > unusual["log_density"]
    assert judge({"easi": 99.0})["tail_probability"] == 0
    assert len(ok(client.get(f"/studies/{STUDY}/subjects/NEW"))["visits"]) == 2


def test_class_probabilities_match_the_clustering(client, predict):
    probabilities = ok(client.get(f"/studies/{STUDY}/subjects/NEW/classes"))["probabilities"]
    classes = ok(client.get(f"/studies/{STUDY}/versions/1"))["diagnostics"]["clustering"]["classes"]
    assert len(probabilities) == len(classes) and sum(probabilities) == pytest.approx(1)


@pytest.mark.parametrize("region", ["hdr", "branching"])
def test_a_study_may_screen_on_a_grid(client, predict, region):
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"region": region}))
    assert [screen(client, 4, values)["verdict"] for values in (ORDINARY, ANOMALOUS)] == ["in", "out"]
