from typing import Annotated, Any

from fastapi import Body, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import model_validator

from app.api.routing import Ctx, InPath, OptionalReason, Paged, Who, keyed_router, read_upload
from app.definition import StudyDefinition
from app.services.monitoring import studies
from app.services.monitoring.studies import StudyHealth
from app.services.paging import Page
from app.services.review import locking
from app.services.review.locking import Justification
from app.services.studies import definitions, loads
from app.services.studies.definitions import StoredTimes, StudyView
from app.services.studies.loads import LoadResult

router = keyed_router("Studies")

_DEFINITION = {
    "time_unit": "week",
    "endpoints": [
        {"name": "easi", "min": 0, "max": 72, "step": 0.1},
        {"name": "iga", "min": 0, "max": 4, "step": 1},
    ],
    "visits": {"BASELINE": 0, "WEEK 2": 2, "WEEK 4": 4},
}
_FILE = {"type": "string", "format": "binary"}
UPLOAD = {
    "application/json": {
        "schema": {"type": "array", "items": {"type": "object"}},
        "example": [{"subject": "1001", "site": "07", "time": 0, "values": {"easi": 28.4, "iga": 3}}],
    },
    "text/csv": {"schema": {"type": "string"}, "example": "subject,site,time,easi,iga\n1001,07,0,28.4,3\n"},
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": {"type": "array", "items": _FILE}}}
    },
}


class StudyChange(StudyDefinition):
    """A study definition. What `GET` returned may be edited and sent back."""

    @model_validator(mode="before")
    @classmethod
    def _drop_state(cls, body: Any) -> Any:
        state = StudyView.model_fields.keys() - StudyDefinition.model_fields.keys()
        return {k: v for k, v in body.items() if k not in state} if isinstance(body, dict) else body


@router.get("/studies")
def list_studies(context: Ctx, caller: Who, paging: Paged) -> Page[StudyView]:
    """The studies that the key covers. Role: any."""
    return definitions.list_studies(context, caller, paging)


@router.put("/studies/{study}")
def put_study(
    context: Ctx,
    caller: Who,
    study: InPath,
    definition: Annotated[StudyChange, Body(examples=[_DEFINITION])],
    stored_times: Annotated[
        StoredTimes, Query(description="What a new time unit does to stored visits")
    ] = "convert",
    reason: OptionalReason = None,
) -> StudyView:
    """Create or change a study. A new time unit, or all new endpoints, retires its model. Role: manage."""
    return definitions.put_study(context, caller, study, definition, stored_times, reason)


@router.get("/studies/{study}")
def get_study(context: Ctx, caller: Who, study: InPath) -> StudyView:
    """The definition, with counts and the model version in service. Role: any."""
    return definitions.get_study(context, caller, study)


@router.post("/studies/{study}/visits", openapi_extra={"requestBody": {"required": True, "content": UPLOAD}})
async def load_visits(
    request: Request,
    context: Ctx,
    caller: Who,
    study: InPath,
    preview: bool = False,
    dry_run: Annotated[bool, Query(description="The same as `preview`")] = False,
    remove_missing: Annotated[
        bool, Query(description="Remove the stored visits that the file lacks")
    ] = False,
) -> LoadResult:
    """Load accumulated data, all or nothing. With `preview`, only say what would be stored. Role: manage.

    The body is a JSON array of visits or an export, raw or multipart with its companion files.
    """
    files = await read_upload(request)
    return await run_in_threadpool(
        loads.load_files,
        context,
        caller,
        study,
        files,
        preview=preview or dry_run,
        remove_missing=remove_missing,
    )


@router.get("/studies/{study}/health")
def get_study_health(context: Ctx, caller: Who, study: InPath) -> StudyHealth:
    """The model's age, the open alerts, and whether the live alert rate has drifted. Role: read."""
    return studies.study_health(context, caller, study)


@router.post("/studies/{study}/lock")
def lock_study(context: Ctx, caller: Who, study: InPath, why: Justification) -> StudyView:
    """From now on every write gets a 409, and no refit or outside call is made. Role: manage."""
    return locking.lock_study(context, caller, study, why.reason)


@router.post("/studies/{study}/unlock")
def unlock_study(context: Ctx, caller: Who, study: InPath, why: Justification) -> StudyView:
    """Accept writes again, and send the deliveries that were waiting. Role: manage."""
    return locking.unlock_study(context, caller, study, why.reason)
