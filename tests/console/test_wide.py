"""Many endpoints, young models, and the alerts that come with them."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from app.console.definition_form import BLANK, from_form, to_form
from app.console.groups import endpoint_groups
from app.definition import Endpoint, StudyDefinition
from app.stats.screening import matches
from app.stats.simulation.trial import as_recorded, weekly_trial
from app.stats.sites import assess_sites
from app.stats.types import FitSpec, Innovations, Scale
from tests.console.helpers import HOME, post, text_of
from tests.support.api import DEFINITION, HISTORY, ORDINARY, STUDY, items, load_trial, ok, screen
from tests.support.jobs import publish_fit, run_queued
from worker.fitting.fit import fit_model

NAMES = [f"lab{number:02d}" for number in range(14)]
WEEKS = np.array([2.0, 4.0, 8.0])


@pytest.fixture(scope="session")
def wide_trial():
    """Each subject has their own level of each endpoint, and strays little from it."""
    rng, subjects = np.random.default_rng(1), 36
    scales = tuple(Scale(name, 0, 1000, 0.1) for name in NAMES)
    values = rng.normal(50, 8, (subjects, 1, len(NAMES))) + rng.normal(0, 2, (subjects, 4, len(NAMES)))
    values, attended = as_recorded(values, scales), np.ones((subjects, 3), dtype=bool)
    return weekly_trial(scales, WEEKS, values[:, 0], values[:, 1:], attended, np.arange(subjects) % 2, None)


@pytest.fixture(scope="session")
def wide_fit(wide_trial, once):
    spec = FitSpec(wide_trial.scales, classes=1)
    return once("wide-fit", lambda: fit_model(spec, wide_trial.courses, seed=1))


@pytest.fixture
def wide(client, context, wide_trial, wide_fit):
    load_trial(client, wide_trial, classes=1)
    publish_fit(context, wide_fit)
    return wide_trial


def week_8(trial, index):
    return dict(zip(NAMES, trial.courses[index].values[2].tolist(), strict=True))


def alert_on(client, subject):
    return items(client, f"/studies/{STUDY}/alerts", subject=subject)[0]


def in_plain_view(reply):
    assert reply.status_code == 200
    return re.sub(r'<details class="fold">.*?</details>', "", reply.text, flags=re.S)


def plotted(reply):
    return re.findall(r"<figcaption>(\w+)", reply.text)


def resolve(manager, alert, status, **fields):
    form = {"status": status, "verdict_id": alert["verdict_id"], "in_place": "true"} | fields
    return text_of(post(manager, f"/console/alerts/{alert['id']}/resolve", form))


def test_suspects_come_first_and_the_rest_on_request(client, manager, wide):
    before = week_8(wide, 0)
    screen(client, 8, before | {"lab12": 400.0}, "1001", visit="WEEK 8")
    queue = manager.get(f"{HOME}/alerts")
    assert plotted(queue) == ["LAB12"] and queue.text.count('name="endpoints"') == len(NAMES)
    assert 1 <= in_plain_view(queue).count('name="endpoints"') <= 4
    subject = manager.get(f"{HOME}/subject?name=1001")
    assert plotted(subject) == ["LAB12"] and f"LAB12 {before['lab12']:g} → 400" in text_of(subject)
    for page in (subject, manager.get(f"{HOME}/model")):
        groups = re.findall(r'href="([^"#]*show=[^"#]*)', page.text)
        shown = [plotted(manager.get(html.unescape(address))) for address in groups]
        assert max(map(len, shown)) <= 8
        assert sorted(name.lower() for group in shown for name in group) == NAMES


def test_groups_follow_the_study_then_the_blocks():
    endpoints = [Endpoint(name=f"e{k}", group="Liver" if k < 10 else None) for k in range(20)]
    groups = endpoint_groups(endpoints, {f"e{k}": {"block": k % 2} for k in range(20)})
    assert [group.title for group in groups] == ["Liver (1 of 2)", "Liver (2 of 2)", None, None]
    assert groups[2].names == ["e10", "e12", "e14", "e16", "e18"]
    assert [len(group.names) for group in endpoint_groups(endpoints[10:], {})] == [5, 5]


def test_a_swap_is_named_to_the_data_manager_alone(client, manager, wide):
    screen(client, 8, week_8(wide, 0), "1003", visit="WEEK 8")
    verdict = screen(client, 8, week_8(wide, 2), "1001", visit="WEEK 8")
    assert verdict["verdict"] == "out" and "1003" not in verdict["message"]
    alert = alert_on(client, "1001")
    found = ok(client.get(f"/alerts/{alert['id']}/matches"))
    assert found["match"] == {"subject": "1003", "swap": True, "visit": "WEEK 8", "time": 8}
    assert (found["compared"], found["other_subjects"]) == (17, 17)
    address = f"/console/alerts/{alert['id']}/matches"
    assert address in manager.get(f"{HOME}/alerts").text and "like a swap" in text_of(manager.get(address))
    resolve(manager, alert, "confirmed_error", every_value="true")
    assert ok(client.get(f"/studies/{STUDY}/subjects/1001"))["visits"][-1]["confirmed_errors"] == NAMES
    assert ok(client.get(f"/alerts/{alert['id']}/matches"))["match"] == found["match"]
    ok(client.delete(f"/studies/{STUDY}/subjects/1001", params={"reason": "A test subject"}))
    assert client.get(f"/alerts/{alert['id']}/matches").status_code == 409


def test_nobody_is_named_for_a_typo_or_from_another_site(client, wide):
    entered = {"1001": week_8(wide, 1), "1003": week_8(wide, 2) | {"lab03": 500.0}, "1005": week_8(wide, 6)}
    found = {}
    for subject, values in entered.items():
        screen(client, 8, values, subject, visit="WEEK 8")
        found[subject] = ok(client.get(f"/alerts/{alert_on(client, subject)['id']}/matches"))
    assert found["1001"]["match"] is None
    assert found["1003"]["match"] is None and "fits subject 1003 better" in found["1003"]["message"]
    assert found["1005"]["match"] == {"subject": "1007", "swap": False, "visit": None, "time": None}


def test_a_large_site_takes_few_predictions_and_look_alikes_name_nobody(wide_trial, wide_fit, monkeypatch):
    own, true, *rest = wide_trial.courses
    others = {str(k): course for k, course in enumerate(rest * 6)} | {"true": true}
    made, predict = [], matches.predict
    monkeypatch.setattr(matches, "predict", lambda *given: made.append(1) or predict(*given))
    assert matches.find_match(wide_fit.model, own, 8, true.values[2], others).match.subject == "true"
    assert len(made) <= matches.MAX_PREDICTED + 5
    assert matches.find_match(wide_fit.model, own, 8, true.values[2], {"a": true, "b": true}).match is None
    pair = {"true": replace(true, baseline=own.baseline), "other": rest[0]}
    assert matches.find_match(wide_fit.model, own, 0, true.baseline, pair).match == matches.Match("true", 0)


def test_a_site_s_reason_says_how_many_endpoints_fail(wide_trial):
    courses = [
        replace(each, baseline=each.baseline + 40, values=each.values + 40) if each.site == "S01" else each
        for each in wide_trial.courses * 2
    ]
    blank = Innovations(*np.full((2, 3, len(NAMES)), np.nan), np.full(3, 0.5))
    site = assess_sites(wide_trial.scales, courses, [blank] * len(courses), 0.95)[0]
    assert site.reasons[0].startswith("Shift in level in 14 endpoints. ")


def test_a_hundred_endpoints_are_edited_without_a_wall_of_blanks(client, manager):
    assert manager.get("/console/new-study").text.count('name="name-') == 8
    more = post(manager, "/console/new-study", BLANK | {"study": STUDY, "name-7": "x", "add_rows": "true"})
    assert more.text.count('name="name-') == 18 and 'name="group-0"' in more.text
    assert items(client, "/studies") == []
    endpoints = [{"name": f"e{k}", "group": "A & B"} for k in range(97)] + [{"name": "a, b"}]
    endpoints += [{"name": "sum", "sum_of": ["e1", "e2"]}, {"name": "odd", "sum_of": ["a, b", "e3"]}]
    body = {"time_unit": "day", "endpoints": endpoints, "refit": {"early": False, "min_new_visits": 5}}
    definition = StudyDefinition.model_validate(body)
    assert from_form(to_form(definition)) == definition
    ok(client.put(f"/studies/{STUDY}", json=body))
    cells = re.findall(r'<input name="([^"]+)" value="([^"]*)"', manager.get(f"{HOME}/definition").text)
    form = to_form(definition) | {name: html.unescape(value) for name, value in cells}
    assert len(cells) > 900
    text_of(post(manager, f"{HOME}/definition", form | {"sum_of-98": "e4,e5", "early": "yes"}))
    saved = ok(client.get(f"/studies/{STUDY}"))
    assert [each["sum_of"] for each in saved["endpoints"][98:]] == [["e4", "e5"], ["a, b", "e3"]]
    assert (saved["endpoints"][96]["group"], saved["refit"]["early"]) == ("A & B", True)


def test_the_model_page_reads_for_every_kind_of_version(client, context, manager, fitted, small_fit):
    assert "This model is mature" in (page := text_of(manager.get(f"{HOME}/model"))) and "Modelled." in page
    assert "Mature, fitted" in text_of(manager.get(HOME))
    released = {k: v for k, v in small_fit.diagnostics.items() if k not in ("maturity", "endpoints")}
    publish_fit(context, replace(small_fit, diagnostics=released))
    assert "This model is" not in (page := text_of(manager.get(f"{HOME}/model"))) and "Transforms" in page
    assert "Version 2 Fitted" in text_of(manager.get(HOME))


def test_a_model_of_baselines_alone(client, context, manager, small_trial, once):
    courses = [each.visits(slice(0)) for each in small_trial.courses[:6]]
    courses = [replace(each, baseline=np.where([0, 1, 0], 3, each.baseline)) for each in courses]
    load_trial(client, replace(small_trial, subjects=small_trial.subjects[:6], courses=courses))
    spec = FitSpec(small_trial.scales, classes=1)
    publish_fit(context, once("baselines-fit", lambda: fit_model(spec, courses, seed=1)))
    page = text_of(manager.get(f"{HOME}/model"))
    assert "no follow-up visit to measure it on" in page and "IGA Not modelled: it has never varied" in page
    assert "The model is starting" in text_of(manager.get(HOME))
    assert "Forecast" in text_of(manager.get(f"{HOME}/subject?name=1001"))


@pytest.mark.parametrize("time", [-44, 529])
def test_a_mistimed_visit_is_no_baseline_and_stays_off_the_plots(client, manager, fitted, time):
    screen(client, -1, HISTORY[0], visit="BASELINE")
    screen(client, 2, HISTORY[2], visit="WEEK 2")

    def plots():
        return re.findall(r'<svg class="plot".*?</svg>', manager.get(f"{HOME}/subject?name=NEW").text, re.S)

    before = plots()
    assert screen(client, time, ORDINARY, visit="WEEK 8")["reason"] == "implausible_time"
    assert before and plots() == before
    alert = alert_on(client, "NEW")
    assert alert["out_reasons"] == ["implausible_time"]
    assert client.get(f"/alerts/{alert['id']}/matches").status_code == 409
    assert f"WEEK 8 ◆ check {time} 8" in text_of(manager.get(f"{HOME}/alerts"))
    assert "Awaiting correction" in resolve(manager, alert, "confirmed_error")


def test_a_mistimed_visit_does_not_stand_in_for_the_baseline(client, study):
    screen(client, -44, ORDINARY, visit="WEEK 8")
    (visit,) = ok(client.get(f"/studies/{study}/subjects/NEW"))["visits"]
    assert (visit["baseline"], visit["implausible_time"]) == (False, True)


def test_a_wrong_total_shows_what_its_parts_add_up_to(client, manager):
    endpoints = [{"name": name, "step": 1} for name in NAMES] + [{"name": "total", "sum_of": NAMES[:3]}]
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"endpoints": endpoints}))
    screen(client, 2, dict.fromkeys(NAMES, 2) | {"total": 60})
    queue = manager.get(f"{HOME}/alerts")
    assert "derived from LAB00, LAB01, LAB02, which add up to 6" in text_of(queue)
    assert re.findall(r'name="endpoints" value="(\w+)"', in_plain_view(queue)) == ["total", *NAMES[:3]]
    assert "Confirmed error" in resolve(
        manager, alert_on(client, "NEW"), "confirmed_error", endpoints="total"
    )


def test_a_baseline_s_own_alert_does_not_point_elsewhere(client, context, manager, wide):
    screen(client, 0, week_8(wide, 0) | {"lab05": 500.0})
    assert "other subjects' baselines" in text_of(manager.get(f"{HOME}/alerts"))
    baseline = dict(zip(NAMES, wide.courses[2].baseline.tolist(), strict=True))
    visit = {"subject": "1003", "visit": "BASELINE", "time": 0, "values": baseline | {"lab05": 40.0}}
    ok(client.post(f"/studies/{STUDY}/visits", json=[visit]))
    run_queued(context, "sweep")
    page = text_of(manager.get(f"{HOME}/alerts?subject=1003"))
    assert "may lie in LAB05 here" in page and "rather than in this visit" not in page
