"""Every route of the application, a request that suits it, and a study to send them all to."""

import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass

from fastapi.routing import APIRoute
from fastapi.testclient import TestClient

from app.console import cookies
from app.services.access.sessions import sign_in
from app.store.engine.database import SQLITE_FILE
from tests.support.alerts import PATH, raise_alert, step
from tests.support.api import DEFINITION, ORDINARY, STUDY, bearer, items, ok
from tests.support.jobs import run_queued

SITE, OTHER_SITE, OTHER_STUDY = "S01", "S02", "OTHER-STUDY"
REDCAP = {"url": "https://redcap.invalid/api/", "token": "A" * 32}
HOOK = {"url": "https://hooks.invalid/x"}
GRANT = {"group": "monitors", "role": "read", "studies": [STUDY]}
WHY = {"reason": "A test"}


def route_table(app):
    """Such as `GET /studies/{study}`, for all but the API's own documentation."""

    def walk(routes):
        for route in routes:
            if included := getattr(route, "original_router", None):
                yield from walk(included.routes)
            elif isinstance(route, APIRoute):
                yield from (f"{method} {route.path}" for method in route.methods)
            else:
                yield f"GET {route.path}"

    docs = ("/openapi.json", "/docs", "/docs/oauth2-redirect", "/static-offline-docs")
    return [route for route in walk(app.routes) if route.split()[1] not in docs]


@dataclass
class Target:
    """A subject with an open alert."""

    subject: str
    site: str
    alert: str
    verdict: str


def samples(at, world):
    """What to send besides the path. A route that needs nothing, or is not here, is sent nothing."""
    visit = {"time": 8, "values": ORDINARY}
    who = {"study": STUDY, "subject": at.subject}
    csv = f"subject,time,easi\n{at.subject},8,9.5\n"
    followed = "subject,time,easi\n1,0,20\n1,8,9.5\n"
    form = {"time_unit": "week", "level": "0.9", "model": "extended", "name-0": "easi"}
    console = "/console/studies/{study}"
    return {
        "POST /screen": {"json": who | visit},
        "POST /screen/trajectory": {"json": who | {"visits": [visit]}},
        "POST /predict": {"json": who | {"times": [8], "grid": {"easi": [-1, 10, 72]}}},
        "POST /refit": {"json": {"study": STUDY}},
        "PUT /studies/{study}": {"json": DEFINITION},
        "POST /studies/{study}/visits": {"content": csv},
        "POST /studies/proposal": {"content": followed},
        "POST /studies/{study}/lock": {"json": WHY},
        "POST /studies/{study}/rollback": {"json": {"version": 1}},
        "POST /studies/{study}/alerts/review": {"json": {"action": "dismiss", "alerts": [at.alert]}},
        "POST /alerts/{id}/resolve": {"json": {"status": "confirmed_correct"}},
        "DELETE /studies/{study}/subjects/{subject}": {"params": WHY},
        "DELETE /studies/{study}/subjects/{subject}/visits/{visit}": {"params": WHY},
        "POST /studies/{study}/subjects/{subject}/rename": {"json": WHY | {"name": "RENAMED"}},
        "PUT /studies/{study}/redcap": {"json": REDCAP},
        "POST /studies/{study}/redcap/trigger": {"params": {"secret": world.secret}, "data": {"record": "1"}},
        "POST /studies/{study}/webhooks": {"json": HOOK},
        "POST /keys": {"json": {"role": "read", "studies": [STUDY]}},
        "POST /grants": {"json": GRANT},
        "POST /console/people": {"data": GRANT},
        "POST /console/keys": {"data": {"role": "read", "studies": STUDY}},
        f"POST {console}/lock": {"data": WHY},
        f"POST {console}/redcap": {"data": REDCAP},
        f"POST {console}/webhooks": {"data": HOOK | {"events": "alert.opened"}},
        "POST /console/sign-in": {"data": {"key": world.spare_key["key"]}},
        "POST /console/start": {"files": {"files": ("visits.csv", followed)}},
        "POST /console/new-study": {"data": form | {"study": STUDY + "-B"}},
        f"POST {console}/definition": {"data": form},
        f"POST {console}/upload": {"files": {"files": ("visits.csv", csv)}},
        f"POST {console}/rollback": {"data": {"version": "1"}},
        f"POST {console}/alerts": {"data": {"step": "dismiss", "chosen": f"{at.alert}:{at.verdict}"}},
        "POST /console/alerts/{id}/resolve": {"data": {"status": "query", "verdict_id": at.verdict}},
        f"GET {console}/site": {"params": {"name": at.site}},
        f"GET {console}/pair": {"params": {"first": world.here.subject, "second": at.subject}},
        f"GET {console}/subject": {"params": {"name": at.subject}},
        f"POST {console}/subject/rename": {"data": WHY | {"subject": at.subject, "name": "RENAMED"}},
        f"POST {console}/subject/remove": {"data": WHY | {"subject": at.subject, "what": "subject"}},
    }


class World:
    """A fitted study with something of every kind in it. Each request finds it as it was at `keep`."""

    def __init__(self, client, context):
        self.client, self.context, self.routes = client, context, route_table(client.app)
        self._browser = TestClient(client.app, follow_redirects=False)
        self._browser.portal = client.portal  # or each request would start an event loop
        run_queued(context, "sites")
        self.here, self.away = self._target("HERE-1", SITE), self._target("AWAY-1", OTHER_SITE)
        step(client, raise_alert(client, "AWAY-2", OTHER_SITE), "query", comment="Asked about AWAY-2")
        ok(client.put(f"/studies/{OTHER_STUDY}", json=DEFINITION))
        self.secret = ok(client.put(f"{PATH}/redcap", json=REDCAP))["trigger_path"].partition("=")[2]
        self.spare_key = ok(client.post("/keys", json={"role": "read", "studies": [STUDY]}))
        self._ids = {
            "refit": items(client, f"{PATH}/refits")[0]["id"],
            "webhook": ok(client.post(f"{PATH}/webhooks", json=HOOK))["id"],
            "grant": ok(client.post("/grants", json=GRANT))["id"],
            "key": self.spare_key["id"],
        }
        self._kept = sqlite3.connect(":memory:")
        self._live = sqlite3.connect(context.settings.data_dir / SQLITE_FILE)
        self._live.execute("PRAGMA synchronous=OFF")

    def _target(self, subject, site):
        alert = raise_alert(self.client, subject, site)
        return Target(subject, site, alert["id"], alert["verdict_id"])

    def caller(self, role, studies=(STUDY,), sites=None):
        """A key, and a console session of it."""
        wanted = {"name": "Someone", "role": role, "studies": studies, "sites": sites}
        key = ok(self.client.post("/keys", json=wanted))["key"]
        return key, sign_in(self.context, key)

    def keep(self):
        self._live.backup(self._kept)
        self._version = self._data_version()

    def close(self):
        self._kept.close()
        self._live.close()

    def request(self, route, at):
        method, path = route.split()
        ids = self._ids | {"alert": at.alert, "verdict": at.verdict}
        names = {"study": STUDY, "subject": at.subject, "site": at.site, "visit": "2", "version": "1"}
        path = re.sub(r"(\w+?)(s?)/\{id\}", lambda m: f"{m[1]}{m[2]}/{ids.get(m[1], 'none')}", path)
        path = re.sub(r"\{(\w+)[^}]*\}", lambda m: names.get(m[1], "icon.svg"), path)
        return {"method": method, "url": path} | samples(at, self).get(route, {})

    def send(self, route, caller, at=None):
        """The reply, whose `changed` names the tables that the request changed."""
        request, (key, token) = self.request(route, at or self.here), caller or ("", "no-session")
        if request["url"].startswith("/console"):
            request["headers"] = {"Cookie": f"{cookies.SESSION}={token}"}
            if request["method"] == "POST":
                request["data"] = request.get("data", {}) | {"csrf": cookies.csrf_token(token)}
        elif key:
            request["headers"] = bearer(key)
        reply = self._browser.request(**request)
        self._browser.cookies.clear()
        reply.changed = set()
        if self._data_version() != self._version:
            tables = [
                name for (name,) in self._kept.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            ]
            reply.changed = {name for name in tables if _rows(self._live, name) != _rows(self._kept, name)}
            self._kept.backup(self._live)
            self._version = self._data_version()
        return reply

    def _data_version(self):
        return self._live.execute("PRAGMA data_version").fetchone()


def _rows(database, table):
    with closing(database.execute(f"SELECT * FROM {table}")) as rows:
        return rows.fetchall()
