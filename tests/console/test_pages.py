import html
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from app.console import phrases
from app.console.plots.funnel import LIMITS, control_limit
from app.services.access.callers import COMMAND_LINE
from app.services.forecasts.subject import subject_outlook
from app.services.screening.judgement import HintView
from app.services.studies.definitions import get_study
from app.stats.simulation import paper_trial
from app.stats.sites import FALSE_DISCOVERY_RATE
from app.stats.sites.catalogue import SITE_TESTS
from app.stats.types import FitSpec, HintKind
from tests.console.helpers import HOME, raise_alert, text_of
from tests.support.api import (
    DEFINITION,
    HISTORY,
    ORDINARY,
    STUDY,
    enter_history,
    items,
    load_trial,
    ok,
    screen,
)
from tests.support.jobs import publish_fit, run_queued
from worker.fitting.fit import fit_model

MARKUP = '"><script>alert(1)</script>'
OWN_SCRIPT = re.compile(r'<script src="/console/static/\w+\.js[^"<>]*" defer>')


def links(reply):
    return {html.unescape(address) for address in re.findall(r'<a [^>]*href="(/[^"#]*)', reply.text)}


def test_every_page_says_what_to_do_when_it_is_empty(client, manager):
    assert "No studies yet" in text_of(manager.get("/console"))
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION))
    for path in ("", "/alerts", "/subjects", "/sites", "/model"):
        reply = manager.get(HOME + path)
        assert 'class="empty"' in reply.text and "Upload visits" in text_of(reply), path
    screen(client, 0, {"easi": 20.0}, site="07")
    for path in ("/alerts", "/sites", "/site?name=07", "/model"):
        assert "Fit a model" in text_of(manager.get(HOME + path)), path
    assert "no fitted model yet" in text_of(manager.get(f"{HOME}/subject?name=NEW"))


def test_names_stay_text_and_every_link_leads_somewhere(client, manager):
    definition = {"time_unit": "day", "endpoints": [{"name": MARKUP, "max": 1}], "visits": {MARKUP: 1}}
    ok(client.put("/studies/%3Cscript%3E%2F%25%3F", json=definition))
    for subject in (MARKUP, "..", "a/b?c#d&e"):
        screen(client, 1, {MARKUP: 2}, subject, "<script>/%?", site=subject, visit=MARKUP)
    seen, waiting = set(), {"/console"}
    while waiting:
        seen.add(address := waiting.pop())
        reply = manager.get(address)
        assert reply.status_code == 200, address
        if "content-disposition" not in reply.headers:
            assert "<script" not in OWN_SCRIPT.sub("", reply.text).lower(), address
            waiting |= links(reply) - seen
    assert len(seen) > 20


def test_the_queue_is_ranked_filtered_and_paged(client, manager, fitted):
    for number in range(27):
        raise_alert(client, f"P{number}", site=f"X{number % 2}")
    ranked = [alert["id"] for alert in items(client, f"/studies/{fitted}/alerts")]

    def shown(query):
        return re.findall(r'id="alert-(\w+)"', manager.get(f"{HOME}/alerts?{query}").text)

    assert (shown("site=&subject=&source="), shown("offset=25")) == (ranked[:25], ranked[25:])
    assert (len(shown("site=X1")), len(shown("subject=P3")), shown("source=sweep")) == (13, 1, [])
    page = manager.get(f"{HOME}/alerts?status=all")
    assert f"{HOME}/alerts?status=all&offset=25" in links(page)
    assert "Two digits of EASI may be transposed: 17.1 would fit." in text_of(page)
    download = manager.get(f"{HOME}/queries?format=csv&site=X1")
    assert "attachment" in download.headers["content-disposition"] and len(download.text.splitlines()) == 14


def test_the_region_follows_the_choices(client, manager, fitted):
    raise_alert(client)

    def page(query=""):
        return text_of(manager.get(f"{HOME}/subject?name=NEW&{query}"))

    assert "WEEK 4 lie outside the 95% region" in page() and "Recorded: 71.1, 49.2" in page()
    assert "WEEK 2 lie inside the 99% region" in page("time=2&level=0.99&algorithm=branching")
    assert "Recorded: 3, 21.8" in page("time=2&x=iga&y=easi")
    assert "not both recorded at WEEK 8" in page("time=8")
    assert "Recorded: 3, 71.1" in page("time=99&x=iga&y=iga")
    assert "Choose a lower level" in page("level=0.9999999")


@pytest.mark.parametrize("algorithm", ["hdr", "branching"])
def test_what_is_drawn_is_what_the_api_predicts(client, context, fitted, algorithm):
    enter_history(client)
    screen(client, 4, ORDINARY)
    outlook = subject_outlook(context, COMMAND_LINE, fitted, "NEW")
    region = outlook.region(4, "scorad", "easi", 0.8, algorithm)
    grid = {"easi": region.y_edges.tolist(), "scorad": region.x_edges.tolist()}
    asked = {"study": fitted, "subject": "NEW"}
    (step,) = ok(
        client.post(
            "/predict", json=asked | {"times": [4], "level": 0.8, "grid": grid, "algorithm": algorithm}
        )
    )["steps"]
    assert sorted(step["region"]["cells"]) == np.argwhere(region.inside.T).tolist()
    assert (list(outlook.bands), list(outlook.forecast)) == ([2, 4], [8, 12, 16])
    for time, intervals in (outlook.bands | outlook.forecast).items():
        (step,) = ok(client.post("/predict", json=asked | {"times": [time]}))["steps"]
        assert step["endpoints"] == {name: vars(interval) for name, interval in intervals.items()}


@pytest.mark.parametrize(
    ("visits", "said"),
    [
        ({2: ORDINARY}, "not both recorded at WEEK 4"),
        ({2: {"easi": 99.0}}, "no usable baseline"),
        ({2: ORDINARY, 4: ORDINARY}, "WEEK 4 lie inside"),
        ({0: HISTORY[0]}, "not both recorded at WEEK 2"),
        ({0: HISTORY[0], 5000: ORDINARY}, "values at week 5000 lie"),
        ({0: HISTORY[0], 2: {"easi": 1e15}, 4: {"iga": 2}}, "not both recorded at WEEK 2"),
        ({-4: {"easi": 20.0}, 0: {"easi": None}}, "Nothing recorded|Forecast"),
    ],
)
def test_an_odd_subject_still_has_a_page(client, manager, fitted, visits, said):
    for time, values in visits.items():
        screen(client, time, values)
    assert re.search(said, text_of(manager.get(f"{HOME}/subject?name=NEW")))


def test_a_study_with_one_endpoint_no_schedule_and_the_paper_s_model(client, context, manager):
    trial = paper_trial(seed=1, subjects=60, sites=3)
    trial = replace(
        trial,
        scales=trial.scales[:1],
        courses=[
            replace(each, baseline=each.baseline[:1], values=each.values[:, :1]) for each in trial.courses
        ],
    )
    load_trial(client, trial, model="paper", visits={})
    publish_fit(context, fit_model(FitSpec(trial.scales, "paper", classes=2), trial.courses, seed=1))
    subject = text_of(manager.get(f"{HOME}/subject", params={"name": trial.subjects[0]}))
    assert "needs two modelled endpoints" in subject and "Forecast" in subject
    assert "serves its probabilities uncalibrated" in text_of(manager.get(f"{HOME}/model"))


def test_sites_show_their_evidence(client, context, manager, fitted):
    run_queued(context, "sites")
    sites = items(client, f"/studies/{fitted}/sites")
    funnel = manager.get(f"{HOME}/sites").text
    assert all(f"Site {s['site']}: {s['alerts']} of {s['visits']} visits" in funnel for s in sites)
    page = text_of(manager.get(f"{HOME}/site", params={"name": sites[0]["site"]}))
    assert sites[0]["evidence"] and all(each["text"] in page for each in sites[0]["evidence"])


def test_funnel_limits_are_close_to_binomial_quantiles():
    for z, tail in zip(LIMITS.values(), (0.025, 0.001), strict=True):
        exact = stats.binom.ppf([tail, 1 - tail], 500, 0.05) / 500
        assert [control_limit(0.05, 500, side * z) for side in (-1, 1)] == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/alerts?status=odd", 422),
        ("/alerts?offset=999", 200),
        ("/subject", 422),
        ("/subject?name=%00", 422),
        ("/subject?name=nobody", 404),
        ("/site?name=nowhere", 404),
        ("/subjects?offset=-1", 422),
        ("/model?version=99999999999999999999", 404),
    ],
)
def test_a_bad_address_gets_a_page(manager, study, path, status):
    reply = manager.get(HOME + path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")


def test_the_console_has_words_for_every_test_and_hint(context, study):
    assert phrases.SITE_TESTS.keys() == {test.name for test in SITE_TESTS}
    assert phrases.FAILING_Q == FALSE_DISCOVERY_RATE
    view = get_study(context, COMMAND_LINE, study)
    hints = [HintView(kind=kind, endpoint="easi", suggested=1, time=2) for kind in get_args(HintKind)]
    assert len({phrases.hint(hint, view) for hint in hints}) == len(hints)


def test_an_unexpected_failure_is_a_page_that_keeps_its_cause_in_the_log(manager, study, monkeypatch, caplog):
    def fail(*_):
        raise RuntimeError("subject 1001")

    monkeypatch.setattr("app.console.pages.model.list_versions", fail)
    reply = manager.get(f"{HOME}/model")
    assert "Its log has the cause" in text_of(reply, 500) and "1001" not in reply.text
    assert (
        reply.headers["content-type"].startswith("text/html") and "content-security-policy" in reply.headers
    )
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [RuntimeError]
