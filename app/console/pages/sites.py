"""Site risk: every site, and one site's evidence."""

import sys
from typing import Annotated

from fastapi import Query, Request, Response

from app.api.routing import Ctx, Who
from app.console.plots.funnel import funnel_plot
from app.console.rendering import page
from app.console.routing import Offset, Viewed, console_router
from app.fields import Name
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.monitoring.sites import Site, list_sites, site_history
from app.services.paging import Paging

SITES_A_PAGE = 50
ASSESSMENTS_A_PAGE = 20

router = console_router()


def every_site(context: Context, caller: Caller, study: str) -> list[Site]:
    """Plots and filters need them all, even past the limit on an API page."""
    return list_sites(context, caller, study, Paging.model_construct(limit=sys.maxsize)).items


@router.get("/studies/{study}/sites")
def sites_page(request: Request, context: Ctx, caller: Who, view: Viewed, offset: Offset = 0) -> Response:
    sites = every_site(context, caller, view.study)
    shown = Paging(limit=SITES_A_PAGE, offset=offset).cut(sites)
    return page(request, "sites.html", study=view, sites=shown, funnel=funnel_plot(sites))


@router.get("/studies/{study}/site")
def site_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Viewed,
    name: Annotated[Name, Query()],
    offset: Offset = 0,
) -> Response:
    latest = site_history(context, caller, view.study, name, Paging(limit=1)).items
    history = site_history(context, caller, view.study, name, Paging(limit=ASSESSMENTS_A_PAGE, offset=offset))
    return page(request, "site.html", study=view, name=name, site=next(iter(latest), None), history=history)
