import asyncio

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from app.api.openapi import reference
from app.api.routing import bearer_key, parse_json, refuse_misplaced_switch
from app.services.access.keys import authenticate
from app.services.screening.live import ScreenReply, screen_visit
from app.services.screening.request import ScreenRequest

# A form save waits on this route, so it checks its own key and body in one trip to a thread.
router = APIRouter(tags=["Screening"])
_BODY = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": reference(ScreenRequest)}}}
}


@router.post("/screen", response_model=ScreenReply, openapi_extra=_BODY)
async def screen(request: Request) -> Response:
    """Store a visit and judge it against the subject's earlier visits. Role: screen.

    A reply means that both are committed, unless `dry_run` is set. A repeat stores nothing new, and a
    different value is a correction.
    """
    threads = request.app.state.screening_threads
    return await asyncio.get_running_loop().run_in_executor(threads, _answer, request, await request.body())


def _answer(request: Request, body: bytes) -> Response:
    state = request.app.state
    caller = request.state.caller = authenticate(state.context, bearer_key(request))
    if request.scope["query_string"]:
        refuse_misplaced_switch(request.query_params, 'belongs in the body, as `"dry_run": true`')
    try:
        visit = ScreenRequest.model_validate(parse_json(body))
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error
    verdict = screen_visit(state.context, caller, visit)
    if not visit.dry_run:
        state.metrics.count_verdict(verdict.verdict)
    return Response(verdict.model_dump_json(), media_type="application/json")
