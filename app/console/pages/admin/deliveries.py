"""A study's calls to other systems, the failing ones first."""

from typing import Annotated

from fastapi import Form, Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.forms import checked, filled
from app.console.links import study_link
from app.console.rendering import done, page
from app.console.routing import Offset, Viewed, console_router
from app.services.outbox.deliveries import DeliveryFilter, list_deliveries, retry_deliveries

DELIVERIES_A_PAGE = 50

router = console_router()


@router.get("/studies/{study}/deliveries")
def deliveries_page(
    request: Request, context: Ctx, caller: Who, view: Viewed, offset: Offset = 0
) -> Response:
    chosen = filled(request.query_params, "status", "about")
    wanted = checked(DeliveryFilter, {**chosen, "limit": DELIVERIES_A_PAGE, "offset": offset})
    deliveries = list_deliveries(context, caller, view.study, wanted)
    values = {"deliveries": deliveries, "wanted": wanted, "outbound": context.settings.outbound}
    return page(request, "admin/deliveries.html", study=view, **values)


@router.post("/studies/{study}/deliveries/retry")
def retry(
    request: Request,
    context: Ctx,
    caller: Who,
    study: InPath,
    id: Annotated[int | None, Form(ge=1, le=2**53)] = None,
) -> Response:
    queued = retry_deliveries(context, caller, study, id).queued
    return done(request, study_link(study, "deliveries"), f"Queued to be tried again now: {queued:,}.")
