from app.api.routing import Ctx, InPath, Paged, Who, secret_router
from app.services.outbox import webhooks
from app.services.outbox.webhooks import NewWebhook, Webhook, WebhookRequest
from app.services.paging import Page

router = secret_router("Deliveries")


@router.post("/studies/{study}/webhooks", status_code=201)
def create_webhook(context: Ctx, caller: Who, study: InPath, request: WebhookRequest) -> NewWebhook:
    """Send new alerts and flagged sites to an address. The secret is in this reply only. Role: admin."""
    return webhooks.create_webhook(context, caller, study, request)


@router.get("/studies/{study}/webhooks")
def list_webhooks(context: Ctx, caller: Who, study: InPath, paging: Paged) -> Page[Webhook]:
    """Role: admin."""
    return webhooks.list_webhooks(context, caller, study, paging)


@router.delete("/studies/{study}/webhooks/{id}")
def remove_webhook(context: Ctx, caller: Who, study: InPath, id: InPath) -> Webhook:
    """Remove a webhook with its deliveries. Role: admin."""
    return webhooks.remove_webhook(context, caller, study, id)


@router.post("/studies/{study}/webhooks/{id}/enable")
def enable_webhook(context: Ctx, caller: Who, study: InPath, id: InPath) -> Webhook:
    """Send to a webhook again after its receiver disabled it with a 410. Role: admin."""
    return webhooks.enable_webhook(context, caller, study, id)
