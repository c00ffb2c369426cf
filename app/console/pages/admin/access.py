"""People with their grants, and keys."""

from dataclasses import dataclass, field
from typing import Any

from fastapi import Request, Response
from starlette.datastructures import FormData

from app.api.routing import Ctx, InPath, Who
from app.console.forms import REFUSALS, Sent, complaint, filled, reason_in
from app.console.links import link, origin
from app.console.rendering import done, page
from app.console.routing import Offset, console_router
from app.services.access import grants, keys
from app.services.access.callers import Caller
from app.services.access.grants import GrantRequest
from app.services.access.keys import KeyRequest, NewKey
from app.services.context import Context
from app.services.errors import Invalid
from app.services.paging import EVERYTHING, Paging

ROWS_A_PAGE = 50

router = console_router()


@dataclass(frozen=True)
class _Shown:
    """What a page shows besides its lists: the form as it was sent, and how that went."""

    form: FormData = field(default_factory=FormData)
    status: int = 200
    problem: str | None = None
    offset: int = 0
    made: NewKey | None = None
    doubts: str = ""


@router.get("/people")
def people_page(request: Request, context: Ctx, caller: Who, offset: Offset = 0) -> Response:
    return _people_page(request, context, caller, _Shown(FormData(request.query_params), offset=offset))


@router.post("/people")
def create_grant(request: Request, context: Ctx, caller: Who, form: Sent) -> Response:
    try:
        wanted = GrantRequest.model_validate(_access(form) | filled(form, "email", "group", "person"))
        grant = grants.create_grant(context, caller, wanted)
    except REFUSALS as error:
        return _people_page(request, context, caller, _Shown(form, *complaint(error)))
    notice = f"{grant.name} now has the {grant.role} role."
    return done(request, link("people"), notice + _doubts(context, wanted))


@router.post("/grants/{id}/revoke")
def revoke_grant(request: Request, context: Ctx, caller: Who, id: InPath, form: Sent) -> Response:
    grant = grants.revoke_grant(context, caller, id, reason_in(form))
    return done(request, link("people"), f"The grant of the {grant.role} role to {grant.name} is taken away.")


@router.get("/keys")
def keys_page(request: Request, context: Ctx, caller: Who, offset: Offset = 0) -> Response:
    return _keys_page(request, context, caller, _Shown(offset=offset))


@router.post("/keys")
def create_key(request: Request, context: Ctx, caller: Who, form: Sent) -> Response:
    last_day = filled(form, "last_day").get("last_day")
    expiry = {"expires_at": last_day and f"{last_day}T23:59:59Z"}
    try:
        wanted = KeyRequest.model_validate(_access(form) | filled(form, "name") | expiry)
        made = keys.create_key(context, caller, wanted)
    except REFUSALS as error:
        return _keys_page(request, context, caller, _Shown(form, *complaint(error)))
    # Not a redirect, whose notice would put the key in a cookie.
    return _keys_page(request, context, caller, _Shown(made=made, doubts=_doubts(context, wanted)))


@router.post("/keys/{id}/revoke")
def revoke_key(request: Request, context: Ctx, caller: Who, id: InPath, form: Sent) -> Response:
    key = keys.revoke_key(context, caller, id, reason_in(form))
    return done(request, link("keys"), f"The key {key.name} is revoked.")


def _access(form: FormData) -> dict[str, Any]:
    if not form.getlist("studies"):
        raise Invalid("Tick at least one study.")
    sites = [site.strip() for site in filled(form, "sites").get("sites", "").splitlines() if site.strip()]
    return {**filled(form, "role", "reason"), "studies": form.getlist("studies"), "sites": sites or None}


def _doubts(context: Context, access: keys.Access) -> str:
    unknown = keys.sites_without_subjects(context, access)
    return (
        f" No subject is at site {', '.join(map(repr, unknown))} yet: check the spelling." if unknown else ""
    )


def _people_page(request: Request, context: Context, caller: Caller, shown: _Shown) -> Response:
    everyone = grants.list_people(context, caller, EVERYTHING).items
    return page(
        request,
        "admin/people.html",
        shown.status,
        everyone=everyone,
        people=Paging(limit=ROWS_A_PAGE, offset=shown.offset).cut(everyone),
        grants=grants.list_grants(context, caller, EVERYTHING).items,
        studies=keys.grantable_studies(context, caller),
        has_provider=context.settings.oidc_issuer,
        callback=origin(request) + link("sign-in", "callback"),
        **vars(shown),
    )


def _keys_page(request: Request, context: Context, caller: Caller, shown: _Shown) -> Response:
    listed = sorted(keys.list_keys(context, caller, EVERYTHING).items, key=lambda key: key.status != "active")
    listing = Paging(limit=ROWS_A_PAGE, offset=shown.offset).cut(listed)
    studies = keys.grantable_studies(context, caller)
    return page(request, "admin/keys.html", shown.status, keys=listing, studies=studies, **vars(shown))
