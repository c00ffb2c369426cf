from app.api.routing import Ctx, InPath, Paged, Who, keyed_router
from app.services.models import refits, versions
from app.services.models.refits import Refit, RefitRequest
from app.services.models.versions import Rollback, Version
from app.services.paging import Page

router = keyed_router("Refits and models")


@router.post("/refit", status_code=202)
def request_refit(context: Ctx, caller: Who, request: RefitRequest) -> Refit:
    """Queue a refit, or return the one that the study has under way. Role: manage."""
    return refits.request_refit(context, caller, request)


@router.get("/refit/{id}")
def get_refit(context: Ctx, caller: Who, id: InPath) -> Refit:
    """A refit's progress and outcome. Role: manage."""
    return refits.get_refit(context, caller, id)


@router.get("/studies/{study}/refits")
def list_refits(context: Ctx, caller: Who, study: InPath, paging: Paged) -> Page[Refit]:
    """Newest first. Role: manage."""
    return refits.list_refits(context, caller, study, paging)


@router.get("/studies/{study}/versions")
def list_versions(context: Ctx, caller: Who, study: InPath, paging: Paged) -> Page[Version]:
    """Published model versions, newest first. Role: manage."""
    return versions.list_versions(context, caller, study, paging)


@router.get("/studies/{study}/versions/{version}")
def get_version(context: Ctx, caller: Who, study: InPath, version: int) -> Version:
    """A version with its diagnostics: convergence, calibration, LPML, DIC and clustering. Role: manage."""
    return versions.get_version(context, caller, study, version)


@router.post("/studies/{study}/rollback")
def roll_back(context: Ctx, caller: Who, study: InPath, request: Rollback) -> Version:
    """Put a stored version back in service. Role: manage."""
    return versions.roll_back(context, caller, study, request.version, request.reason)
