from typing import Annotated

from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool

from app.api.routes.studies import UPLOAD
from app.api.routing import Who, keyed_router, read_upload
from app.formats.proposal.results import Proposal
from app.services.studies import proposals

router = keyed_router("Studies")


@router.post("/studies/proposal", openapi_extra={"requestBody": {"required": True, "content": UPLOAD}})
async def propose_study(
    request: Request,
    caller: Who,
    settings: Annotated[
        list[str],
        Query(alias="set", default_factory=list, description="Part of the definition, as `time_unit=week`"),
    ],
    endpoint: Annotated[list[str], Query(default_factory=list, description="Take only these")],
) -> Proposal:
    """A definition for the files that a load would take, and what else they hold. Role: manage.

    Nothing is stored.
    """
    return await run_in_threadpool(
        proposals.propose_study, caller, await read_upload(request), settings, endpoint
    )
