from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Paged, Who, keyed_router
from app.services.monitoring import duplicates, sites
from app.services.monitoring.duplicates import DuplicateFilter, DuplicatePair
from app.services.monitoring.sites import Country, Site
from app.services.paging import Page

router = keyed_router("Sites")


@router.get("/studies/{study}/sites")
def list_sites(context: Ctx, caller: Who, study: InPath, paging: Paged) -> Page[Site]:
    """Each site's status, score and evidence, the most suspicious first. Role: read."""
    return sites.list_sites(context, caller, study, paging)


@router.get("/studies/{study}/sites/{site}/history")
def get_site_history(context: Ctx, caller: Who, study: InPath, site: InPath, paging: Paged) -> Page[Site]:
    """A site's assessments, newest first. Role: read."""
    return sites.site_history(context, caller, study, site, paging)


@router.get("/studies/{study}/countries")
def list_countries(context: Ctx, caller: Who, study: InPath, paging: Paged) -> Page[Country]:
    """Each country against the others. A caller who is limited to some sites sees none. Role: read."""
    return sites.list_countries(context, caller, study, paging)


@router.get("/studies/{study}/duplicates")
def list_duplicates(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[DuplicateFilter, Query()]
) -> Page[DuplicatePair]:
    """Subjects who may be copies of each other, or one person, the likeliest first. Role: read."""
    return duplicates.list_duplicates(context, caller, study, wanted)
