"""Site risk: every site, one site's evidence, and the countries."""

import sys
from dataclasses import dataclass
from typing import Annotated

from fastapi import Query, Request, Response

from app.api.routing import Ctx, Who
from app.console.links import study_link
from app.console.plots.funnel import funnel_plot
from app.console.rendering import page
from app.console.routing import Offset, Viewed, console_router
from app.fields import Name
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.monitoring.duplicates import DuplicateFilter, list_duplicates
from app.services.monitoring.site_plot import site_plot
from app.services.monitoring.sites import PlotView, Site, list_countries, list_sites, site_history
from app.services.paging import Paging

SITES_A_PAGE = 50
ASSESSMENTS_A_PAGE = 20

router = console_router()


@dataclass(frozen=True)
class _Drawing:
    """Draws a reason's plot, with links to its subjects."""

    study: str
    kind: str

    def link(self, subject: str) -> str:
        return study_link(self.study, "subject", name=subject)

    def __call__(self, plot: PlotView) -> str:
        return site_plot(plot, self.kind, self.link)


def every_site(context: Context, caller: Caller, study: str) -> list[Site]:
    """The plot needs them all, even past the limit on an API page."""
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
    return page(
        request,
        "site.html",
        study=view,
        name=name,
        site=next(iter(latest), None),
        history=history,
        pairs=list_duplicates(context, caller, view.study, DuplicateFilter(site=name, limit=1)).total,
        draw=_Drawing(view.study, "site"),
    )


@router.get("/studies/{study}/countries")
def countries_page(request: Request, context: Ctx, caller: Who, view: Viewed, offset: Offset = 0) -> Response:
    countries = list_countries(context, caller, view.study, Paging(limit=SITES_A_PAGE, offset=offset))
    return page(
        request, "countries.html", study=view, countries=countries, draw=_Drawing(view.study, "country")
    )
