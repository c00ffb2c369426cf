from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from app.api.routing import Ctx, InPath, Who, secret_router
from app.services.outbox.redcap import checking, connection
from app.services.outbox.redcap.checking import Check
from app.services.outbox.redcap.connection import Redcap, RedcapRequest

router = secret_router("REDCap")
trigger_router = APIRouter(tags=["REDCap"])
_FORM = {"type": "object", "properties": {"record": {"type": "string"}}, "examples": [{"record": "1001"}]}
_TRIGGER = {
    "security": [],
    "requestBody": {"content": {"application/x-www-form-urlencoded": {"schema": _FORM}}},
}


class Receipt(BaseModel):
    queued: bool


@router.put("/studies/{study}/redcap")
def put_redcap(context: Ctx, caller: Who, study: InPath, request: RedcapRequest) -> Redcap:
    """Connect the study to a REDCap project, or change how. Every record is then pulled. Role: admin."""
    return connection.put_connection(context, caller, study, request)


@router.get("/studies/{study}/redcap")
def get_redcap(context: Ctx, caller: Who, study: InPath) -> Redcap:
    """The connection, without its token or trigger secret. Role: admin."""
    return connection.get_connection(context, caller, study)


@router.post("/studies/{study}/redcap/check")
def check_redcap(context: Ctx, caller: Who, study: InPath) -> Check:
    """Read from REDCap and say what would go wrong. Nothing is written or stored. Role: admin."""
    return checking.check_connection(context, caller, study)


@router.post("/studies/{study}/redcap/secret")
def renew_redcap_secret(context: Ctx, caller: Who, study: InPath) -> Redcap:
    """Give a new `trigger_path`. The old one stops working. Role: admin."""
    return connection.renew_trigger_secret(context, caller, study)


@router.delete("/studies/{study}/redcap")
def remove_redcap(context: Ctx, caller: Who, study: InPath) -> Redcap:
    """Forget the token and the waiting deliveries. Visits and verdicts stay. Role: admin."""
    return connection.remove_connection(context, caller, study)


@trigger_router.post("/studies/{study}/redcap/trigger", openapi_extra=_TRIGGER)
async def redcap_trigger(
    context: Ctx, request: Request, study: InPath, secret: Annotated[str, Query()] = ""
) -> Receipt:
    """REDCap's Data Entry Trigger. It needs the connection's secret in place of a key.

    Only `record` is read, and a reply means that it is queued. A request without one only tests the address.
    """
    link_id = await run_in_threadpool(connection.admit_trigger, context, study, secret)
    record = dict(parse_qsl((await request.body()).decode(errors="replace"))).get("record")
    if record:
        await run_in_threadpool(connection.store_trigger, context, link_id, record)
    return Receipt(queued=bool(record))
