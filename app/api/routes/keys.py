from app.api.routing import Ctx, InPath, OptionalReason, Paged, Who, keyed_router
from app.services.access import keys
from app.services.access.keys import KeyRequest, KeyView, NewKey
from app.services.paging import Page

router = keyed_router("Keys")


@router.post("/keys", status_code=201)
def create_key(context: Ctx, caller: Who, request: KeyRequest) -> NewKey:
    """The key is in this reply only. Role: admin."""
    return keys.create_key(context, caller, request)


@router.get("/keys")
def list_keys(context: Ctx, caller: Who, paging: Paged) -> Page[KeyView]:
    """Role: admin."""
    return keys.list_keys(context, caller, paging)


@router.delete("/keys/{id}")
def revoke_key(context: Ctx, caller: Who, id: InPath, reason: OptionalReason = None) -> KeyView:
    """Revoke a key, with immediate effect. It stays listed, for the audit trail. Role: admin."""
    return keys.revoke_key(context, caller, id, reason)
