import time

import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from app.settings import Settings
from tests.console.helpers import HOME, is_signed_in, post, text_of
from tests.support.alerts import PATH
from tests.support.api import DEFINITION, STUDY, bearer, items, new_key, ok, screen
from tests.support.needs import on_both_databases
from tests.support.provider import query_of, running_provider
from tests.support.servers import free_port

# The provider is built on parts of Authlib that are on their way out.
pytestmark = [pytest.mark.filterwarnings("ignore:get_jwt_config"), pytest.mark.slow]
MONITOR = {"name": "Test Monitor", "email": "Monitor@Example.org", "groups": ["monitors"]}


@pytest.fixture(scope="module")
def shared_provider():
    with running_provider() as provider:
        yield provider


@pytest.fixture
def provider(shared_provider):
    shared_provider.forgery, shared_provider.publishes_forging_key = None, True
    shared_provider.describe("m", **MONITOR)
    return shared_provider


@pytest.fixture
def settings(settings, provider):
    return settings.model_copy(update=provider.settings)


@pytest.fixture
def visitor(client):
    """The provider sends browsers back only to https, or to this machine."""
    return TestClient(client.app, base_url="http://127.0.0.1")


def grant(client, role="review", studies=(STUDY,), **fields):
    return ok(client.post("/grants", json={"role": role, "studies": studies} | fields))


def out_of_range(client, subject, site):
    verdict = screen(client, 0, {"easi": 99.0}, subject, site=site)
    return f"/console/alerts/{verdict['alert']['id']}/resolve", {
        "status": "query",
        "verdict_id": verdict["id"],
    }


@on_both_databases
def test_nothing_without_a_grant_and_nothing_once_it_is_taken_away(client, visitor, provider, study):
    assert "Test Monitor, but you have no access" in text_of(provider.sign_in(visitor, "m"), 403)
    assert not is_signed_in(visitor)
    (person,) = items(client, "/people")
    given = grant(client, person=person["id"])
    assert visitor.get(provider.answer(visitor, "m", f"{HOME}/alerts")).url.path == f"{HOME}/alerts"
    assert "Test Monitor · review" in text_of(visitor.get(HOME))
    assert visitor.get("/studies").status_code == 401

    ok(client.delete(f"/grants/{given['id']}", params={"reason": "Left the trial"}))
    assert not is_signed_in(visitor) and items(client, "/grants") == []
    assert [(each["action"], each["by"]) for each in items(client, "/audit")][:4] == [
        ("grant.revoked", "VISITSCREEN_ADMIN_KEY"),
        ("session.started", "Test Monitor"),
        ("grant.created", "VISITSCREEN_ADMIN_KEY"),
        ("session.refused", "Test Monitor"),
    ]


def test_a_grant_by_group_or_by_a_verified_address(client, visitor, provider, study):
    grant(client, group="monitors")
    grant(client, email="auditor@example.org")
    for claims, status in (
        ({"groups": ["monitors"]}, 200),
        ({"groups": "monitors"}, 200),
        ({"groups": ["monitors-2", 7]}, 403),
        ({"email": "AUDITOR@example.org", "email_verified": True}, 200),
        ({"email": "auditor@example.org", "email_verified": False}, 403),
        ({"name": "auditor@example.org"}, 403),
    ):
        assert provider.sign_in(visitor, "other", **claims).status_code == status, claims
    assert not is_signed_in(visitor)  # the earlier session follows what the provider now says


def test_each_grant_keeps_to_its_own_studies_and_sites(client, visitor, provider, study):
    ok(client.put("/studies/OTHER", json=DEFINITION))
    here, watched, away = (out_of_range(client, f"AT-{site}", site) for site in "ABC")
    grant(client, "review", sites=["A"], group="monitors")
    grant(client, "read", sites=["B"], email=MONITOR["email"])
    grant(client, "admin", ["OTHER"], group="monitors")
    provider.sign_in(visitor, "m")
    listed = text_of(visitor.get(f"{HOME}/subjects"))
    assert "AT-A" in listed and "AT-B" in listed and "AT-C" not in listed
    assert [post(visitor, *each).status_code for each in (here, watched, away)] == [200, 404, 404]
    assert visitor.get(f"{HOME}/model").status_code == 403
    assert visitor.get("/console/studies/OTHER/model").status_code == 200
    assert (
        post(visitor, "/console/people", {"group": "x", "role": "admin", "studies": STUDY}).status_code == 403
    )


def test_a_new_name_does_not_rewrite_the_trail(client, visitor, provider, study):
    grant(client, group="monitors")
    for name in ("Test Monitor", "Renamed Monitor"):
        provider.sign_in(visitor, "m", **MONITOR | {"name": name})
        text_of(post(visitor, *out_of_range(client, name, "A")))
    queried = items(client, f"{PATH}/alerts", status="queried")
    assert all(alert["history"][-1]["by"] == alert["subject"] for alert in queried) and len(queried) == 2
    events = items(client, f"{PATH}/audit", action="alert.queried")
    assert [event["by"] for event in events] == ["Renamed Monitor", "Test Monitor"]


def test_an_id_token_must_be_signed_fresh_and_meant_for_this_sign_in(client, visitor, provider, study):
    grant(client, group="monitors")
    for forgery, cause in (
        ({"iss": "http://127.0.0.1:1"}, "iss"),
        ({"aud": "another-client", "azp": "visitscreen"}, "aud"),
        ({"exp": int(time.time()) - 60}, "expired"),
        ({"exp": None}, "exp"),
        ({"nonce": "of another sign-in"}, "nonce"),
        ({"nonce": None}, "nonce"),
    ):
        provider.forgery = forgery
        assert cause in text_of(provider.sign_in(visitor, "m"), 403).partition("was refused")[2], forgery
    provider.forgery, provider.publishes_forging_key = {}, False
    assert "was refused" in text_of(provider.sign_in(visitor, "m"), 403)
    assert not is_signed_in(visitor) and items(client, "/people") == []

    # The same forging with nothing amiss passes, here with the profile left to the userinfo endpoint.
    provider.forgery, provider.publishes_forging_key = dict.fromkeys(MONITOR), True
    assert "Test Monitor" in text_of(provider.sign_in(visitor, "m"))


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(client, visitor, provider, study):
    grant(client, group="monitors")
    back, other = provider.answer(visitor, "m", "https://elsewhere.invalid/"), TestClient(client.app)
    assert "not started in this browser" in text_of(other.get(back), 403)
    provider.answer(other, "m")
    assert "not started in this browser" in text_of(other.get(back), 403)
    assert visitor.get(back).url.path == "/console"
    assert visitor.get(back).status_code == 403
    assert "access_denied" in text_of(visitor.get(provider.answer(visitor, "m", action="deny")), 403)


def test_the_provider_is_sent_pkce_and_the_public_address(context, visitor):
    context.settings.public_url = "https://screen.invalid"
    asked = query_of(visitor.get("/console/sign-in/provider", follow_redirects=False).headers["location"])
    assert asked["redirect_uri"] == "https://screen.invalid/console/sign-in/callback"
    assert (asked["response_type"], asked["code_challenge_method"]) == ("code", "S256")
    assert len({asked["state"], asked["nonce"], asked["code_challenge"]}) == 3


def test_a_provider_that_is_down_or_unset(client, context, visitor, provider, study):
    grant(client, group="monitors")
    provider.sign_in(visitor, "m")
    context.settings.oidc_issuer = f"http://127.0.0.1:{free_port()}"
    assert not is_signed_in(visitor)
    assert "cannot be reached" in text_of(visitor.get("/console/sign-in/provider"), 502)
    context.settings.oidc_issuer = None
    assert "single sign-on" not in text_of(visitor.get("/console/sign-in"))
    assert "not set up" in text_of(visitor.get("/console/sign-in/provider"), 404)


def test_a_bad_grant_is_refused(client):
    for fields, cause in (
        ({}, "exactly one"),
        ({"group": "a", "email": "a@example.org"}, "exactly one"),
        ({"email": "monitor"}, "one e-mail address"),
        ({"person": "nobody"}, "someone who has signed in"),
        ({"group": "a", "role": "manage", "sites": ["07"]}, "only the review and read"),
        ({"group": "a", "sites": []}, "at least 1"),
    ):
        reply = client.post("/grants", json={"role": "read", "studies": [STUDY]} | fields)
        assert reply.status_code == 422 and cause in reply.json()["detail"], fields
    wider, limited = grant(client, studies=["*"], group="a"), bearer(new_key(client, "admin", [STUDY]))
    assert client.delete(f"/grants/{wider['id']}", headers=limited).status_code == 403


def test_half_a_provider_or_a_plain_address_is_refused_at_start():
    for fields, cause in (
        ({"oidc_issuer": "https://id.invalid"}, "must be set together"),
        ({"oidc_client_id": "visitscreen"}, "must be set together"),
        ({"oidc_issuer": "http://id.invalid", "oidc_client_id": "visitscreen"}, "https://"),
    ):
        with pytest.raises(ValidationError, match=cause):
            Settings(**fields)
