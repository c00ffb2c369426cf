from app.api.routing import Ctx, InPath, Paged, Who, keyed_router
from app.services.monitoring import sites
from app.services.monitoring.sites import Site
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
