"""Locking a study, unlocking it, and its archive."""

from typing import Annotated

from fastapi import Form, Request, Response

from app.api.routes import trail as api
from app.api.routing import Ctx, InPath, Who
from app.console.forms import reason_in
from app.console.links import study_link
from app.console.rendering import done, page, redirect
from app.console.routing import Viewed, console_router
from app.services.errors import Invalid
from app.services.review.alerts import AlertChoice, sum_up_queue
from app.services.review.locking import lock_study, unlock_study

Typed = Annotated[str, Form()]

router = console_router()


@router.get("/studies/{study}/lock")
def lock_page(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    queue = sum_up_queue(context, caller, view.study, AlertChoice())
    return page(request, "admin/lock.html", study=view, queue=queue)


@router.post("/studies/{study}/lock")
def lock(request: Request, context: Ctx, caller: Who, study: InPath, reason: Typed = "") -> Response:
    lock_study(context, caller, study, _required(reason))
    return redirect(study_link(study, "lock"))


@router.post("/studies/{study}/unlock")
def unlock(request: Request, context: Ctx, caller: Who, study: InPath, reason: Typed = "") -> Response:
    unlock_study(context, caller, study, _required(reason))
    return done(request, study_link(study, "lock"), "The study is unlocked.")


@router.get("/studies/{study}/archive")
def download_archive(context: Ctx, caller: Who, study: InPath) -> Response:
    return api.download_archive(context, caller, study)


def _required(typed: str) -> str:
    if (reason := reason_in({"reason": typed})) is None:
        raise Invalid("Give a reason, for the trail.")
    return reason
