"""A study's REDCap connection."""

from contextlib import suppress
from typing import Any

from fastapi import Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.forms import REFUSALS, Sent, complaint, filled
from app.console.links import origin, study_link
from app.console.rendering import done, page
from app.console.routing import Viewed, console_router
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import NotFound
from app.services.outbox.encryption import protection
from app.services.outbox.redcap import connection
from app.services.outbox.redcap.checking import check_connection
from app.services.outbox.redcap.connection import Options, RedcapRequest
from app.services.studies.definitions import StudyView

router = console_router()


@router.get("/studies/{study}/redcap")
def redcap_page(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    return _page(request, context, caller, view)


@router.post("/studies/{study}/redcap")
def save_connection(request: Request, context: Ctx, caller: Who, view: Viewed, form: Sent) -> Response:
    shown = filled(form, "url", *Options.model_fields)
    fields: dict[str, Any] = shown | filled(form, "token")
    with suppress(KeyError, ValueError):  # text that is no number is refused below
        fields["pull_minutes"] = float(fields["pull_minutes"])
    try:
        saved = connection.put_connection(context, caller, view.study, RedcapRequest.model_validate(fields))
    except REFUSALS as error:
        status, problem = complaint(error)
        return _page(request, context, caller, view, status, problem=problem, form=shown)
    if saved.trigger_path:
        return _page(request, context, caller, view, trigger=origin(request) + saved.trigger_path)
    return done(
        request, study_link(view.study, "redcap"), "The connection is saved. Every record is pulled again."
    )


@router.post("/studies/{study}/redcap/check")
def check(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    return _page(request, context, caller, view, check=check_connection(context, caller, view.study))


@router.post("/studies/{study}/redcap/secret")
def renew_secret(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    renewed = connection.renew_trigger_secret(context, caller, view.study)
    return _page(request, context, caller, view, trigger=f"{origin(request)}{renewed.trigger_path}")


@router.post("/studies/{study}/redcap/remove")
def disconnect(request: Request, context: Ctx, caller: Who, study: InPath) -> Response:
    connection.remove_connection(context, caller, study)
    return done(request, study_link(study, "redcap"), "The connection is removed. Visits and verdicts stay.")


def _page(
    request: Request, context: Context, caller: Caller, study: StudyView, status: int = 200, **outcome: Any
) -> Response:
    try:
        link = connection.get_connection(context, caller, study.study)
    except NotFound:
        link = None
    values: dict[str, Any] = {
        "form": (link or Options()).model_dump(),
        "problem": None,
        "trigger": None,
        "check": None,
    }
    values |= outcome | {"connection": link, "secrets_problem": protection(context).problem}
    return page(request, "admin/redcap.html", status, study=study, **values)
