"""A new study from a file: what is proposed, then the wait for its first alerts.

The file is sent again with the choices, since its other columns must never be stored.
"""

import math
from collections.abc import Sequence
from pathlib import PurePath

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from app.api.routing import Ctx, Who
from app.console.links import study_link
from app.console.pages.uploads import uploaded_files
from app.console.rendering import page, redirect
from app.console.routing import Managed, UploadRoute, console_router
from app.definition import DAYS_PER_UNIT
from app.formats.proposal.results import Proposal
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import Conflict, Forbidden, Invalid, TooLarge
from app.services.models.refits import get_refit, list_refits
from app.services.monitoring.studies import study_health
from app.services.paging import Paging
from app.services.studies.proposals import propose_study, start_study

COLUMNS = {"subject": "Subject", "site": "Site", "visit": "Visit", "time": "Time", "date": "Date"}
MOST_SPARE = 200  # each is three fields, and a form may have a thousand
SETTINGS = ("time_unit", "date_order", "decimal_mark", *(f"columns.{part}" for part in COLUMNS))

router = console_router()


@router.get("/start")
def start_page(request: Request) -> Response:
    return _page(request, FormData(), None, None)


async def start_from_file(request: Request, context: Ctx, caller: Who) -> Response:
    form, files = await request.form(), await uploaded_files(request)
    if not files:
        return _page(request, form, None, "Choose a file.", 422)
    return await run_in_threadpool(_start, request, context, caller, form, files)


router.add_api_route("/start", start_from_file, methods=["POST"], route_class_override=UploadRoute)


@router.get("/studies/{study}/first-check")
def first_check_page(request: Request, context: Ctx, caller: Who, view: Managed) -> Response:
    latest = list_refits(context, caller, view.study, Paging(limit=1)).items
    refit, health = (
        get_refit(context, caller, latest[0].id) if latest else None,
        study_health(context, caller, view.study),
    )
    if refit is None or (view.model_version and health.sweep not in ("queued", "running")):
        return redirect(study_link(view.study, "alerts"))
    return page(request, "first_check.html", study=view, refit=refit, health=health)


def _start(
    request: Request, context: Context, caller: Caller, form: FormData, files: Sequence[tuple[str, bytes]]
) -> Response:
    settings = [f"{name}={text}" for name in SETTINGS if (text := _text(form, name))]
    problem, status, proposal = None, 200, None
    if "create" in form:
        name = _text(form, "study")
        try:
            ticked = {str(each): _limits(form, str(each)) for each in form.getlist("endpoint")}
            start_study(context, caller, name, files, settings, ticked)
            return redirect(study_link(name, "first-check"))
        except (Conflict, Forbidden, Invalid, TooLarge) as refusal:
            problem, status = refusal.detail, refusal.status
    try:
        proposal = propose_study(caller, files, settings)
    except (Invalid, TooLarge) as refusal:
        problem, status = refusal.detail, refusal.status
    return _page(request, form, proposal, problem, status, PurePath(files[0][0]).stem)


def _text(form: FormData, name: str) -> str:
    return value.strip() if isinstance(value := form.get(name), str) else ""


def _limits(form: FormData, endpoint: str) -> dict[str, float | None]:
    limits: dict[str, float | None] = {}
    for end in (end for end in ("min", "max") if f"{end}-{endpoint}" in form):
        text = _text(form, f"{end}-{endpoint}")
        try:
            limits[end] = float(text) if text else None
            if not math.isfinite(limits[end] or 0):
                raise ValueError(text)
        except ValueError:
            raise Invalid(f"The {end} of {endpoint} must be a number, not {text!r}.") from None
    return limits


def _page(
    request: Request,
    form: FormData,
    proposal: Proposal | None,
    problem: str | None,
    status: int = 200,
    name: str = "",
) -> Response:
    choices = {
        "columns": COLUMNS,
        "units": list(DAYS_PER_UNIT),
        "most_spare": MOST_SPARE,
        "name": _text(form, "study") or name,
    }
    return page(request, "start.html", status, form=form, proposal=proposal, problem=problem, **choices)
