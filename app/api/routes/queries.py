import re
from typing import Annotated

from fastapi import Query, Response

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.review import queries
from app.services.review.queries import QueryFilter

router = keyed_router("Alerts")
_FILE_TYPES = {"csv": ("text/csv", "csv"), "odm": ("application/xml", "xml")}


@router.get(
    "/studies/{study}/queries",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type, _ in _FILE_TYPES.values()}}},
)
def export_queries(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[QueryFilter, Query()]
) -> Response:
    """The alerts that the same filter lists, as queries for their sites, in CSV or ODM 1.3. Role: read."""
    media_type, suffix = _FILE_TYPES[wanted.format]
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", study)
    headers = {"Content-Disposition": f'attachment; filename="queries-{name}.{suffix}"'}
    return Response(queries.export_queries(context, caller, study, wanted), 200, headers, media_type)
