from app.api.routing import Ctx, InPath, OptionalReason, Paged, Who, keyed_router
from app.services.access import grants
from app.services.access.grants import Grant, GrantRequest, Person
from app.services.paging import Page

router = keyed_router("People")


@router.get("/people")
def list_people(context: Ctx, caller: Who, paging: Paged) -> Page[Person]:
    """Everyone who has come through the provider, with or without a grant. Role: admin."""
    return grants.list_people(context, caller, paging)


@router.post("/grants", status_code=201)
def create_grant(context: Ctx, caller: Who, request: GrantRequest) -> Grant:
    """Give a person or a group a role in the console. Role: admin."""
    return grants.create_grant(context, caller, request)


@router.get("/grants")
def list_grants(context: Ctx, caller: Who, paging: Paged) -> Page[Grant]:
    """The grants that stand. Role: admin."""
    return grants.list_grants(context, caller, paging)


@router.delete("/grants/{id}")
def revoke_grant(context: Ctx, caller: Who, id: InPath, reason: OptionalReason = None) -> Grant:
    """Take a grant away, with immediate effect. Role: admin."""
    return grants.revoke_grant(context, caller, id, reason)
