from io import BytesIO
from typing import Annotated

from fastapi import Query, Response

from app.api.downloads import documented, download
from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.review import queries
from app.services.review.queries import QueryFilter

router = keyed_router("Alerts")


@router.get("/studies/{study}/queries", **documented("csv", "xml"))
def export_queries(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[QueryFilter, Query()]
) -> Response:
    """The alerts that the same filter lists, as queries for their sites, in CSV or ODM 1.3. Role: read."""
    file = BytesIO(queries.export_queries(context, caller, study, wanted))
    return download(file, f"queries-{study}", "csv" if wanted.format == "csv" else "xml")
