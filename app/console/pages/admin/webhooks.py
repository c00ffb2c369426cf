"""A study's webhooks."""

from typing import Any, get_args

from fastapi import Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.forms import REFUSALS, Sent, complaint, filled
from app.console.links import study_link
from app.console.rendering import done, page
from app.console.routing import Viewed, console_router
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.outbox import webhooks
from app.services.outbox.encryption import protection
from app.services.outbox.webhooks import Topic, WebhookRequest
from app.services.paging import EVERYTHING
from app.services.studies.definitions import StudyView

router = console_router()


@router.get("/studies/{study}/webhooks")
def webhooks_page(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    return _page(request, context, caller, view)


@router.post("/studies/{study}/webhooks")
def add_webhook(request: Request, context: Ctx, caller: Who, view: Viewed, form: Sent) -> Response:
    fields = {**filled(form, "name", "url"), "events": form.getlist("events")}
    try:
        made = webhooks.create_webhook(context, caller, view.study, WebhookRequest.model_validate(fields))
    except REFUSALS as error:
        status, problem = complaint(error)
        return _page(request, context, caller, view, status, problem=problem, form=fields)
    return _page(request, context, caller, view, made=made)


@router.post("/studies/{study}/webhooks/{id}/enable")
def enable_webhook(request: Request, context: Ctx, caller: Who, study: InPath, id: InPath) -> Response:
    webhook = webhooks.enable_webhook(context, caller, study, id)
    return done(request, study_link(study, "webhooks"), f"The webhook {webhook.name} is enabled.")


@router.post("/studies/{study}/webhooks/{id}/remove")
def remove_webhook(request: Request, context: Ctx, caller: Who, study: InPath, id: InPath) -> Response:
    webhook = webhooks.remove_webhook(context, caller, study, id)
    return done(request, study_link(study, "webhooks"), f"The webhook {webhook.name} is removed.")


def _page(
    request: Request, context: Context, caller: Caller, study: StudyView, status: int = 200, **outcome: Any
) -> Response:
    values = {
        "webhooks": webhooks.list_webhooks(context, caller, study.study, EVERYTHING).items,
        "topics": get_args(Topic),
        "secrets_problem": protection(context).problem,
        "form": {"events": WebhookRequest.model_fields["events"].default},
        "problem": None,
        "made": None,
    }
    return page(request, "admin/webhooks.html", status, study=study, **values | outcome)
