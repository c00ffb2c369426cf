"""Sites, countries and duplicates, from the worker's assessment to the replies and the pages."""

import io
import json
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from app.services.monitoring.site_plot import site_plot
from app.services.monitoring.sites import PlotView
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site
from tests.console.helpers import HOME, sign_in, text_of
from tests.support.api import STUDY, bearer, items, load_trial, ok
from tests.support.jobs import publish_fit, run_queued
from tests.support.needs import on_both_databases
from tests.support.sites import longest_followed, with_copies

PATH = f"/studies/{STUDY}"
COUNTRIES = {"S01": "Peru", "S02": "Peru", "S03": "Peru", "S04": "<Chile>", "S05": "<Chile>"}
CLEAN = plant_bad_site(eczema_trial(2, 90, 5), "S02", "rounded", 2)
WITHIN = sorted(longest_followed(CLEAN, "S01")[:2])
ACROSS = [longest_followed(CLEAN, "S01")[2], longest_followed(CLEAN, "S04")[0]]
TRIAL = with_copies(CLEAN, dict([WITHIN, ACROSS]))
WHY = {"reason": "A test"}


def names(indices):
    return sorted(TRIAL.subjects[index] for index in indices)


@pytest.fixture
def assessed(client, context, small_fit):
    load_trial(client, TRIAL, countries=COUNTRIES)
    assert items(client, f"{PATH}/duplicates") == items(client, f"{PATH}/countries") == []
    publish_fit(context, small_fit)
    run_queued(context, "sites")


def pairs(client, **wanted):
    return {tuple(sorted(each["subjects"])): each for each in items(client, f"{PATH}/duplicates", **wanted)}


@on_both_databases
def test_duplicates_and_plots_follow_their_subjects(client, assessed):
    found = pairs(client)
    assert found.keys() == {tuple(names(WITHIN)), tuple(names(ACROSS))}
    across = found[tuple(names(ACROSS))]
    assert across["probability"] > 0.99 and across["kind"] == "copy"
    assert dict(zip(across["subjects"], across["sites"], strict=True))[TRIAL.subjects[ACROSS[1]]] == "S04"
    assert (
        list(pairs(client, site="S04"))
        == list(pairs(client, subject=names(ACROSS)[0]))
        == [tuple(names(ACROSS))]
    )

    def plotted():
        return items(client, f"{PATH}/sites")[0]["evidence"][0]["plot"]["subjects"]

    renamed, removed, *rest = plotted()
    assert {renamed, removed, *rest} <= set(names(TRIAL.members("S02")))
    for old, new in ((names(WITHIN)[0], "TWIN"), (renamed, "RENAMED")):
        ok(client.post(f"{PATH}/subjects/{old}/rename", json=WHY | {"name": new}))
    for name in (names(ACROSS)[0], removed):
        ok(client.delete(f"{PATH}/subjects/{name}", params=WHY))
    assert list(pairs(client)) == [(names(WITHIN)[1], "TWIN")] and plotted() == ["RENAMED", *rest]


def test_pages_show_reasons_countries_and_a_pair(client, context, manager, assessed):
    site = items(client, f"{PATH}/sites")[0]
    page = manager.get(f"{HOME}/site?name=S02")
    assert (site["site"], site["country"]) == ("S02", "Peru") and "at other sites in Peru" in text_of(page)
    assert page.text.count('class="strip"') == len(site["reasons"]) > 0
    countries = {each["country"]: each["sites"] for each in items(client, f"{PATH}/countries")}
    assert countries == {"Peru": ["S01", "S02", "S03"], "<Chile>": ["S04", "S05"]}
    assert "&lt;Chile&gt;" in manager.get(f"{HOME}/countries").text

    link = re.search(r'href="([^"]*/pair\?[^"]*)"', manager.get(f"{HOME}/duplicates?site=S04").text)[1]
    page = manager.get(link.replace("&amp;", "&"))
    assert "duplicates is >99%" in text_of(page) and all(name in page.text for name in names(ACROSS))
    assert page.text.count("number suspect") == 2 * TRIAL.courses[ACROSS[0]].with_baseline()[1].size
    shortest = min(range(len(TRIAL.courses)), key=lambda index: len(TRIAL.courses[index].times))
    strangers = dict(zip(("first", "second"), names([shortest, ACROSS[0]]), strict=True))
    assert "does not list these two" in text_of(manager.get(f"{HOME}/pair", params=strangers))

    load_trial(client, replace(TRIAL, subjects=TRIAL.subjects[:1], courses=TRIAL.courses[:1]))
    run_queued(context, "sites")
    assert items(client, f"{PATH}/countries") == [] and items(client, f"{PATH}/sites")[0]["country"] is None


def test_a_reader_of_some_sites_sees_nothing_of_the_others(client, visitor, assessed):
    wanted = {"name": "Monitor", "role": "read", "studies": [STUDY], "sites": ["S01", "S02"]}
    key = ok(client.post("/keys", json=wanted))["key"]

    def read(path):
        return ok(client.get(PATH + path, headers=bearer(key)))

    assert [sorted(each["subjects"]) for each in read("/duplicates")["items"]] == [names(WITHIN)]
    assert (read("/duplicates")["total"], read("/duplicates?site=S04")["total"]) == (1, 0)
    assert read("/countries")["total"] == 0 and read("")["countries"] == {"S01": "Peru", "S02": "Peru"}
    assert read("/sites")["items"][0]["evidence"][0]["plot"]["sites"] == []
    sign_in(visitor, key)
    assert visitor.get(f"{HOME}/pair?first={names(ACROSS)[0]}&second={names(ACROSS)[1]}").status_code == 404
    assert "Other sites" not in visitor.get(f"{HOME}/site?name=S02").text


def test_the_archive_holds_the_pairs_and_the_countries(client, assessed):
    archive = zipfile.ZipFile(io.BytesIO(client.get(f"{PATH}/archive").content))

    def lines(name):
        return [json.loads(line) for line in archive.read(f"{name}.jsonl").splitlines()]

    name_of = {each["id"]: each["name"] for each in lines("subjects")}
    kept = [sorted([name_of[each["first_id"]], name_of[each["second_id"]]]) for each in lines("duplicates")]
    assert sorted(kept) == sorted([names(WITHIN), names(ACROSS)])
    assert {each["result"]["site"] for each in lines("country_assessments")} == {"Peru", "<Chile>"}


def test_a_plot_stands_alone_and_keeps_text_as_text():
    figures = {"values": [1, 1], "others": [1] * 39, "sites": [], "average": 1, "other_average": 1}
    drawn = ElementTree.fromstring(site_plot(PlotView(axis='"<b>', subjects=["<i>", "&"], **figures)))
    titles = [each.text for each in drawn.iterfind(".//{*}circle/{*}title")]
    assert (
        titles[:2] == ["<i>: 1", "&: 1"] and len(titles) == 41 and drawn.get("aria-label").startswith('"<b>')
    )
