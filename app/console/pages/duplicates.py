"""Subjects who may be duplicates, and two of them side by side."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.routing import Ctx, Who
from app.console.groups import endpoint_groups, group_holding
from app.console.plots.pair import pair_plots, side_by_side
from app.console.rendering import page
from app.console.routing import Offset, Viewed, console_router
from app.fields import Name
from app.services.monitoring.duplicates import DuplicateFilter, list_duplicates
from app.services.studies.subjects import get_subject

PAIRS_A_PAGE = 50

router = console_router()


@router.get("/studies/{study}/duplicates")
def duplicates_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Viewed,
    site: Annotated[Name | None, Query()] = None,
    offset: Offset = 0,
) -> Response:
    wanted = DuplicateFilter(site=site, limit=PAIRS_A_PAGE, offset=offset)
    pairs = list_duplicates(context, caller, view.study, wanted)
    return page(request, "duplicates.html", study=view, pairs=pairs, site=site)


@router.get("/studies/{study}/pair")
def pair_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Viewed,
    first: Annotated[Name, Query()],
    second: Annotated[Name, Query()],
    show: str = "",
) -> Response:
    both = [get_subject(context, caller, view.study, name) for name in (first, second)]
    listed = list_duplicates(context, caller, view.study, DuplicateFilter(subject=first, limit=1000)).items
    groups = endpoint_groups(view.endpoints, {})
    chosen = group_holding(groups, show) or groups[0]
    return page(
        request,
        "pair.html",
        study=view,
        both=both,
        pair=next((pair for pair in listed if set(pair.subjects) == {first, second}), None),
        rows=side_by_side(*both),
        overlays=pair_plots(chosen.endpoints, both),
        groups=groups,
        chosen=chosen,
    )
