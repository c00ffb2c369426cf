"""A data manager's day, in headless Chromium, against the served command and its worker."""

import csv
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from app.stats.simulation import eczema_trial
from tests.console.helpers import HOME
from tests.support.api import ADMIN_KEY, ANOMALOUS, DEFINITION, HISTORY, STUDY, items, ok, screen
from tests.support.needs import need
from tests.support.processes import serving
from tests.support.provider import running_provider
from tests.support.servers import wait_for

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)
REFIT_MILLISECONDS = 300_000
SUBJECT = "<script>"


@pytest.fixture
def page():
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=[*FLAGS.split(), "--disable-sync"]
        )
        page, complaints = browser.new_page(), []
        page.route(re.compile(r"^(?!http://127\.0\.0\.1[:/])"), lambda route: route.abort())
        expect.set_options(timeout=30_000)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda line: "Content Security" in line.text and complaints.append(line.text))
        yield page
        browser.close()
    assert complaints == []


def sign_in(page, url):
    page.goto(url)
    page.get_by_label("API key").fill(ADMIN_KEY)
    page.keyboard.press("Enter")


def export_of(trial):
    mistyped = [
        (SUBJECT, "S01", time, values.values()) for time, values in (HISTORY | {4: ANOMALOUS}).items()
    ]
    rows = [(subject, site, time, *values) for subject, site, time, values in [*trial.rows(), *mistyped]]
    lines = ["subject,site,time,easi,iga,scorad", *(",".join(map(str, row)) for row in rows)]
    return {
        "name": "export.csv",
        "mimeType": "text/csv",
        "buffer": "\n".join(lines).replace("nan", "").encode(),
    }


@pytest.mark.slow
def test_from_signing_in_to_a_resolved_alert(page, settings, small_trial):
    with serving(settings) as service:
        sign_in(page, service.url)
        page.get_by_role("link", name="New study").click()
        page.get_by_label("Study name").fill(STUDY)
        for row, scale in enumerate(small_trial.scales, 1):
            for label, value in {
                "Name": scale.name,
                "Min": scale.low,
                "Max": scale.high,
                "Step": scale.step,
            }.items():
                page.get_by_label(f"Endpoint {row}: {label}").fill(str(value))
        page.locator("[name=more]").fill('{"classes": 2, "refit": {"interval_hours": null}}')
        page.get_by_role("button", name="Create the study").click()

        page.get_by_role("link", name="Upload visits").click()
        page.get_by_label("Export").set_input_files(export_of(small_trial))
        page.get_by_role("button", name="Preview").click()
        expect(page.get_by_text("81 subjects in the file")).to_be_visible()
        page.get_by_role("button", name="Store").click()

        page.get_by_role("button", name="Refit now").click()
        expect(page.get_by_role("progressbar")).to_be_visible()
        review = page.get_by_role("link", name="Review alerts")
        expect(review).to_be_visible(timeout=REFIT_MILLISECONDS)
        # The sweep that opens the alert follows the refit.
        wait_for(lambda: items(service.client, f"/studies/{STUDY}/alerts", subject=SUBJECT), 180)
        review.click()

        alert = page.locator("details", has_text=SUBJECT).first
        alert.locator("summary").press("Enter")
        expect(alert.get_by_role("row", name="EASI ◆ check 71.1")).to_be_visible()
        page.evaluate("window.stayed = true")
        alert.get_by_label("Comment").fill("Source says 17.1")
        alert.get_by_role("button", name="Confirm as an error").press("Enter")
        expect(alert.locator("summary")).to_contain_text("Confirmed error")
        assert page.evaluate("window.stayed && document.activeElement.matches('summary')")
        (closed,) = items(service.client, f"/studies/{STUDY}/alerts", status="confirmed_error")
        assert (closed["subject"], closed["comment"]) == (SUBJECT, "Source says 17.1")

        alert.locator("summary").click()
        alert.get_by_role("link", name="trajectory").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(f"Subject {SUBJECT}")
        expect(page.get_by_role("group", name="credible region")).to_be_visible()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_role("status")).to_have_text("You are signed out.")


@pytest.mark.slow
def test_resolving_in_place_skips_no_alert_and_loses_no_comment(page, settings, client, study):
    for number in range(27):
        screen(client, 0, {"easi": 99.0}, f"P{number}")
    ranked = items(client, f"/studies/{study}/alerts")
    with serving(settings) as service:
        sign_in(page, f"{service.url}{HOME}/alerts")
        first, second = (page.locator(f"#alert-{alert['id']}") for alert in ranked[:2])
        first.locator("summary").click()
        first.get_by_role("checkbox").press("Enter")
        first.get_by_role("button", name="Confirm as correct").click()
        expect(first.locator("summary")).to_contain_text("Confirmed correct")
        expect(second.locator("summary")).to_be_focused()
        expect(page.get_by_text("26 open")).to_be_visible()

        client.post(f"/alerts/{ranked[1]['id']}/resolve", json={"status": "confirmed_error"})
        second.get_by_label("Comment").fill("Checked twice")
        second.get_by_role("button", name="Confirm as correct").click()
        expect(second.get_by_role("alert")).to_contain_text("already closed")
        expect(second.get_by_label("Comment")).to_have_value("Checked twice")
        expect(page.get_by_role("link", name="Next")).to_have_attribute(
            "href", f"{service.url}{HOME}/alerts?offset=24"
        )


@pytest.mark.slow
def test_an_alert_is_queried_and_corrected_and_another_reopened(page, settings, client, study):
    ids = [screen(client, 0, {"easi": 294.0}, subject)["alert"]["id"] for subject in "AB"]
    asked, other = (page.locator(f"#alert-{each}") for each in ids)
    with serving(settings) as service:
        sign_in(page, f"{service.url}{HOME}/alerts")
        asked.locator("summary").click()
        expect(asked.get_by_role("group", name="EASI over time")).to_be_visible()
        asked.get_by_role("button", name="Mark as queried").click()
        expect(page.get_by_role("link", name="Queried 1")).to_be_visible()

        screen(client, 0, {"easi": 29.4}, "A")
        page.reload()
        page.get_by_label("Tick every alert").check()
        page.get_by_label("What to do with the ticked alerts").select_option("Dismiss")
        page.get_by_role("button", name="Apply").click()
        page.get_by_role("link", name="Answered 1").click()
        expect(asked.locator("summary")).to_contain_text("Corrected")
        asked.locator("summary").click()
        asked.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_role("link", name="Answered 0")).to_be_visible()

        page.get_by_label("Status").select_option("Dismissed")
        page.get_by_role("button", name="Filter").click()
        other.locator("summary").click()
        other.get_by_role("button", name="Reopen").click()
        expect(other).to_have_attribute("data-status", "open")
    assert [client.get(f"/alerts/{each}").json()["status"] for each in ids] == ["corrected", "open"]


@pytest.mark.slow
def test_a_reviewer_of_one_site_signs_in_queries_and_is_named_in_the_trail(page, settings):
    def follow(name):
        page.get_by_role("link", name=name, exact=True).click()

    def sign_in_as_reviewer():
        page.goto(f"{service.url}{HOME}/alerts")
        follow("Continue with single sign-on")
        page.get_by_placeholder("sub").fill("reviewer")
        page.get_by_role("button", name="Authorize").click()

    with running_provider() as provider, serving(settings.model_copy(update=provider.settings)) as service:
        provider.describe("reviewer", name="Test Reviewer", email="reviewer@example.org")
        ok(service.client.put(f"/studies/{STUDY}", json=DEFINITION))
        for subject, site in (("HERE", "07"), ("AWAY", "08")):
            screen(service.client, 0, {"easi": 99.0}, subject, site=site)
        sign_in_as_reviewer()
        expect(page.get_by_role("alert")).to_contain_text("you have no access")

        sign_in(page, service.url)
        follow("Admin")
        follow("Give a role")
        page.get_by_label("Only these sites").fill("07")
        page.get_by_label(STUDY).check()
        page.get_by_role("button", name="Grant").click()
        expect(page.get_by_role("status")).to_have_text("Test Reviewer now has the review role.")
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_role("status")).to_have_text("You are signed out.")

        sign_in_as_reviewer()
        expect(page.locator(".who strong")).to_have_text(["HERE"])
        page.locator(".alert > summary").click()
        page.get_by_label("Comment").fill("=Please check the source")
        page.get_by_role("button", name="Mark as queried").click()
        expect(page.locator(".history")).to_contain_text("by Test Reviewer")
        assert page.goto(f"{service.url}{HOME}/subject?name=AWAY").status == 404

        page.goto(f"{service.url}{HOME}")
        follow("Trail")
        with page.expect_download() as download:
            follow("Download CSV")
        with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        (queried,) = (row for row in rows if row["action"] == "alert.queried")
        said = [queried[name] for name in ("by", "subject", "old", "new", "reason")]
        assert said == ["Test Reviewer", "HERE", "open", "queried", "'=Please check the source"]
        assert "AWAY" not in str(rows) and any(row["action"] == "session.started" for row in rows)

        ok(service.client.delete(f"/grants/{items(service.client, '/grants')[0]['id']}"))
        follow("Alerts")
        expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


DROP = """text => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "ECZEMA-1.csv"));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest.mark.slow
def test_from_a_dropped_file_to_an_open_alert(page, settings):
    with serving(settings) as service:
        sign_in(page, service.url)
        page.get_by_role("link", name="Check a file").click()
        page.wait_for_load_state()
        page.evaluate(DROP, export_of(eczema_trial(seed=1, subjects=20, sites=2))["buffer"].decode())
        expect(page.get_by_label("Study name")).to_have_value("ECZEMA-1")
        page.get_by_role("checkbox", name="iga").uncheck()
        page.get_by_label("Time unit").select_option("week")
        page.get_by_label("easi: max").fill("many")
        page.get_by_role("button", name="Create the study").click()
        expect(page.get_by_role("alert")).to_contain_text("must be a number")
        page.get_by_label("easi: max").fill("72")
        page.get_by_role("button", name="Create the study").click()
        alert = page.locator('details.alert[data-status="open"]', has_text=SUBJECT)
        expect(alert).to_contain_text("EASI 71.1 at week 4", timeout=REFIT_MILLISECONDS)
        alert.locator("summary").first.click()
        expect(alert.locator("figcaption")).to_have_text(["EASI", "SCORAD"])
