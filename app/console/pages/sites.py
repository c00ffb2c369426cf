"""Site risk: every site, and one site's evidence."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.routing import Ctx, Who
from app.console.plots.funnel import funnel_plot
from app.console.rendering import page
from app.console.routing import Managed, Offset, console_router
from app.fields import Name
from app.services.paging import Paging
from app.services.sites import list_sites, site_history

SITES_A_PAGE = 50
ASSESSMENTS_A_PAGE = 20

router = console_router()


@router.get("/studies/{study}/sites")
def sites_page(request: Request, context: Ctx, caller: Who, view: Managed, offset: Offset = 0) -> Response:
    plotted = list_sites(context, caller, view.study, Paging(limit=1000)).items
    sites = list_sites(context, caller, view.study, Paging(limit=SITES_A_PAGE, offset=offset))
    return page(request, "sites.html", study=view, sites=sites, funnel=funnel_plot(plotted))


@router.get("/studies/{study}/site")
def site_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Managed,
    name: Annotated[Name, Query()],
    offset: Offset = 0,
) -> Response:
    latest = site_history(context, caller, view.study, name, Paging(limit=1)).items
    history = site_history(context, caller, view.study, name, Paging(limit=ASSESSMENTS_A_PAGE, offset=offset))
    return page(request, "site.html", study=view, name=name, site=next(iter(latest), None), history=history)
