"""Who may use each API route and console page, and which of them a locked study refuses.

`admit` applies a rule before the request's body is read. The services apply the same one to a study that is
named in a body or found by an id, and limit what they read to the caller's sites.
"""

from dataclasses import dataclass
from typing import Literal

from fastapi import Request

from app.fields import is_name
from app.services.access.callers import Caller, Need
from app.services.errors import Forbidden
from app.store import studies


@dataclass(frozen=True)
class Rule:
    role: Need | Literal["nobody"]  # nobody: it needs no key or session
    writes: bool = False  # to a study, or makes a call for it
    previews: bool = False  # with `?preview=true` it writes nothing


OPEN, ANY_ROLE = Rule("nobody"), Rule("any")
SCREEN, READ, MANAGE, ADMIN = Rule("screen"), Rule("read"), Rule("manage"), Rule("admin")
ENTERS, REVIEWS = Rule("screen", writes=True), Rule("review", writes=True)
CHANGES, CONFIGURES = Rule("manage", writes=True), Rule("admin", writes=True)

RULES = {
    "GET /health": OPEN,
    "GET /health/live": OPEN,
    "GET /health/ready": OPEN,
    "GET /metrics": SCREEN,
    # Screening
    "POST /screen": ENTERS,
    "POST /screen/trajectory": SCREEN,
    "POST /predict": SCREEN,
    # Studies
    "GET /studies": ANY_ROLE,
    "GET /studies/{study}": ANY_ROLE,
    "PUT /studies/{study}": CHANGES,
    "POST /studies/proposal": MANAGE,
    "POST /studies/{study}/visits": Rule("manage", writes=True, previews=True),
    "GET /studies/{study}/health": READ,
    "POST /studies/{study}/lock": CHANGES,
    "POST /studies/{study}/unlock": MANAGE,
    # Models, whose diagnostics hold the clustering
    "POST /refit": CHANGES,
    "GET /refit/{id}": MANAGE,
    "GET /studies/{study}/refits": MANAGE,
    "GET /studies/{study}/versions": MANAGE,
    "GET /studies/{study}/versions/{version}": MANAGE,
    "POST /studies/{study}/rollback": CHANGES,
    # Alerts
    "GET /studies/{study}/alerts": READ,
    "GET /studies/{study}/alerts/summary": READ,
    "GET /studies/{study}/queries": READ,
    "POST /studies/{study}/alerts/review": REVIEWS,
    "POST /studies/{study}/sweep": CHANGES,
    "GET /alerts/{id}": READ,
    "GET /alerts/{id}/matches": READ,
    "POST /alerts/{id}/resolve": REVIEWS,
    "POST /alerts/{id}/query": REVIEWS,
    "POST /alerts/{id}/dismiss": REVIEWS,
    "POST /alerts/{id}/reopen": REVIEWS,
    "POST /alerts/{id}/acknowledge": REVIEWS,
    # Sites
    "GET /studies/{study}/sites": READ,
    "GET /studies/{study}/sites/{site}/history": READ,
    "GET /studies/{study}/countries": READ,
    "GET /studies/{study}/duplicates": READ,
    # Subjects
    "GET /studies/{study}/subjects": READ,
    "GET /studies/{study}/subjects/{subject}": READ,
    "GET /studies/{study}/subjects/{subject}/classes": MANAGE,
    "DELETE /studies/{study}/subjects/{subject}": CHANGES,
    "DELETE /studies/{study}/subjects/{subject}/visits/{visit}": CHANGES,
    "POST /studies/{study}/subjects/{subject}/rename": CHANGES,
    # The trail
    "GET /audit": ADMIN,
    "GET /trail.csv": ADMIN,
    "GET /studies/{study}/trail": READ,
    "GET /studies/{study}/trail.csv": READ,
    "GET /studies/{study}/archive": MANAGE,
    "GET /studies/{study}/audit": READ,
    "GET /studies/{study}/subjects/{subject}/revisions": READ,
    "GET /studies/{study}/verdicts": READ,
    "GET /verdicts/{id}": READ,
    "GET /verdicts/{id}/reproduction": READ,
    # Other systems
    "GET /studies/{study}/redcap": ADMIN,
    "PUT /studies/{study}/redcap": CONFIGURES,
    "DELETE /studies/{study}/redcap": CONFIGURES,
    "POST /studies/{study}/redcap/check": CONFIGURES,
    "POST /studies/{study}/redcap/secret": CONFIGURES,
    "POST /studies/{study}/redcap/trigger": Rule("nobody", writes=True),  # it has a secret of its own
    "GET /studies/{study}/webhooks": ADMIN,
    "POST /studies/{study}/webhooks": CONFIGURES,
    "DELETE /studies/{study}/webhooks/{id}": CONFIGURES,
    "POST /studies/{study}/webhooks/{id}/enable": CONFIGURES,
    "GET /studies/{study}/deliveries": MANAGE,
    "POST /studies/{study}/deliveries/retry": CHANGES,
    # Keys and people
    "GET /keys": ADMIN,
    "POST /keys": ADMIN,
    "DELETE /keys/{id}": ADMIN,
    "GET /people": ADMIN,
    "GET /grants": ADMIN,
    "POST /grants": ADMIN,
    "DELETE /grants/{id}": ADMIN,
    # The console: the way in
    "GET /": OPEN,
    "GET /console/": OPEN,
    "GET /console/sign-in": OPEN,
    "POST /console/sign-in": OPEN,
    "GET /console/sign-in/provider": OPEN,
    "GET /console/sign-in/callback": OPEN,
    "POST /console/sign-out": OPEN,
    "GET /console/static/{name}": OPEN,
    "GET /console/{rest:path}": OPEN,
    # The console: studies
    "GET /console": ANY_ROLE,
    "GET /console/start": MANAGE,
    "POST /console/start": MANAGE,
    "GET /console/studies/{study}/first-check": MANAGE,
    "GET /console/new-study": MANAGE,
    "POST /console/new-study": MANAGE,
    "GET /console/studies/{study}": READ,
    "GET /console/studies/{study}/definition": MANAGE,
    "POST /console/studies/{study}/definition": CHANGES,
    "GET /console/studies/{study}/upload": MANAGE,
    "POST /console/studies/{study}/upload": CHANGES,
    "POST /console/studies/{study}/uploads/{id}/confirm": CHANGES,
    "POST /console/studies/{study}/uploads/{id}/discard": CHANGES,
    # The console: models
    "GET /console/studies/{study}/model": MANAGE,
    "POST /console/studies/{study}/refit": CHANGES,
    "POST /console/studies/{study}/rollback": CHANGES,
    "GET /console/refits/{id}": MANAGE,
    # The console: alerts
    "GET /console/studies/{study}/alerts": READ,
    "GET /console/studies/{study}/queries": READ,
    "POST /console/studies/{study}/alerts": REVIEWS,
    "POST /console/studies/{study}/sweep": CHANGES,
    "GET /console/alerts/{id}/matches": READ,
    "POST /console/alerts/{id}/resolve": REVIEWS,
    # The console: the trail, the lock and the archive
    "GET /console/trail": ADMIN,
    "GET /console/trail.csv": ADMIN,
    "GET /console/studies/{study}/trail": READ,
    "GET /console/studies/{study}/trail.csv": READ,
    "GET /console/studies/{study}/lock": MANAGE,
    "POST /console/studies/{study}/lock": CHANGES,
    "POST /console/studies/{study}/unlock": MANAGE,
    "GET /console/studies/{study}/archive": MANAGE,
    # The console: keys and people
    "GET /console/keys": ADMIN,
    "POST /console/keys": ADMIN,
    "POST /console/keys/{id}/revoke": ADMIN,
    "GET /console/people": ADMIN,
    "POST /console/people": ADMIN,
    "POST /console/grants/{id}/revoke": ADMIN,
    # The console: other systems
    "GET /console/studies/{study}/redcap": ADMIN,
    "POST /console/studies/{study}/redcap": CONFIGURES,
    "POST /console/studies/{study}/redcap/check": CONFIGURES,
    "POST /console/studies/{study}/redcap/secret": CONFIGURES,
    "POST /console/studies/{study}/redcap/remove": CONFIGURES,
    "GET /console/studies/{study}/webhooks": ADMIN,
    "POST /console/studies/{study}/webhooks": CONFIGURES,
    "POST /console/studies/{study}/webhooks/{id}/enable": CONFIGURES,
    "POST /console/studies/{study}/webhooks/{id}/remove": CONFIGURES,
    "GET /console/studies/{study}/deliveries": MANAGE,
    "POST /console/studies/{study}/deliveries/retry": CHANGES,
    # The console: sites
    "GET /console/studies/{study}/sites": READ,
    "GET /console/studies/{study}/site": READ,
    "GET /console/studies/{study}/countries": READ,
    "GET /console/studies/{study}/duplicates": READ,
    "GET /console/studies/{study}/pair": READ,
    # The console: subjects
    "GET /console/studies/{study}/subjects": READ,
    "GET /console/studies/{study}/subject": READ,
    "POST /console/studies/{study}/subject/rename": CHANGES,
    "POST /console/studies/{study}/subject/remove": CHANGES,
}
_TRUE = ("1", "on", "t", "true", "y", "yes")  # as FastAPI reads a switch


def admit(request: Request, path: str, caller: Caller) -> None:
    """Refuse a request that the rule of the route at this path does not allow."""
    request.state.caller = caller
    rule, name = RULES.get(f"{request.method} {path}"), request.path_params.get("study")
    if rule is None:
        # A program's own route, built on these routers, was written for the roles that can screen.
        if not caller.has_role("screen", name):
            raise Forbidden("This route has no stated rule for your role and studies.")
        return
    if rule.role != "nobody":
        caller.require(rule.role, name)
    if rule.writes and name and is_name(name) and not (rule.previews and _is_preview(request)):
        with request.app.state.context.database.read() as connection:
            study = studies.find(connection, name)
        if study:
            study.require_unlocked()


def _is_preview(request: Request) -> bool:
    return any(request.query_params.get(name, "").lower() in _TRUE for name in ("preview", "dry_run"))
