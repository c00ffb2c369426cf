from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from app.api.routing import Ctx, Who, keyed_router
from app.services.monitoring import service, studies
from app.services.monitoring.service import Health

router = APIRouter(tags=["Health"])
metrics_router = keyed_router("Health")
_NO_KEY: dict[str, Any] = {"security": []}


@router.get("/health/live", openapi_extra=_NO_KEY)
async def live() -> dict[str, str]:
    """200 while the process runs."""
    return {"status": "ok"}


@router.get("/health/ready", openapi_extra=_NO_KEY)
def ready(context: Ctx) -> dict[str, str]:
    """200 while it can screen, else 503."""
    service.check_ready(context)
    return {"status": "ok"}


@router.get("/health", openapi_extra=_NO_KEY, response_model_exclude_unset=True)
def get_health(context: Ctx) -> Health:
    """The state of the database, Redis, the workers and the queue."""
    return service.check_health(context)


@metrics_router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request, context: Ctx, caller: Who) -> PlainTextResponse:
    """Prometheus text, with the refits and models of the studies that the key covers. Role: screen."""
    text = request.app.state.metrics.render(studies.totals(context, caller))
    return PlainTextResponse(text, media_type=CONTENT_TYPE_LATEST)
