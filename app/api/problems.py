"""Every error, as an RFC 9457 problem document."""

import json
import logging
import math
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

import pydantic
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.services.errors import Refusal, Unauthenticated
from app.stats.model.fitted import CorruptModel
from app.store.engine.database import DatabaseUnavailable
from app.store.studies import StudyLocked

MEDIA_TYPE = "application/problem+json"
FAILED = "The service failed. Its log has the cause."
RETRY_AFTER_SECONDS = 2
MAX_ERRORS = 20
MAX_SHOWN = 200

logger = logging.getLogger(__name__)


class FieldError(pydantic.BaseModel):
    field: str
    rule: str
    value: Any


class Problem(pydantic.BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError]


def problem(
    status: int, detail: str, errors: Iterable[dict[str, Any]] = (), headers: Mapping[str, str] | None = None
) -> Response:
    shown = [error | {"value": _shown(error["value"])} for error in errors]
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(json.dumps(body | {"errors": shown}), status, headers, MEDIA_TYPE)


def _shown(value: Any) -> Any:
    """The offending value, short and fit for JSON."""
    if value is None or (isinstance(value, int | float) and abs(value) < math.inf):
        return value
    text = value if isinstance(value, str) else repr(value)
    return text if len(text) <= MAX_SHOWN else f"{text[:MAX_SHOWN]}…"


def field_errors(errors: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Pydantic's errors as field, rule and value."""
    found = []
    for error in list(errors)[:MAX_ERRORS]:
        place = [str(part)[:MAX_SHOWN] for part in error["loc"]]
        if len(place) > 1 and place[0] in ("body", "query", "path"):
            del place[0]
        rule = error["msg"].removeprefix("Value error, ")
        if error["type"] == "string_pattern_mismatch":
            rule = "Text should hold no control characters"
        value = None if error["type"] == "missing" else error.get("input")
        found.append({"field": ".".join(place) or "body", "rule": rule, "value": value})
    return found


def add_problem_handlers(api: FastAPI) -> None:
    @api.exception_handler(Refusal)
    async def refused(_: Request, refusal: Refusal) -> Response:
        headers = {"WWW-Authenticate": "Bearer"} if isinstance(refusal, Unauthenticated) else None
        return problem(refusal.status, refusal.detail, refusal.errors, headers)

    @api.exception_handler(StudyLocked)
    async def locked(_: Request, error: StudyLocked) -> Response:
        return problem(409, str(error))

    @api.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        errors = field_errors(error.errors())
        return problem(422, "; ".join(f"{each['field']}: {each['rule']}" for each in errors), errors)

    @api.exception_handler(HTTPException)
    async def unroutable(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    @api.exception_handler(DatabaseUnavailable)
    async def unavailable(_: Request, error: DatabaseUnavailable) -> Response:
        logger.error("The database is unavailable", extra={"fields": {"cause": str(error)}})
        detail = "The database is unavailable. Send the request again: a repeat is never stored twice."
        return problem(503, detail, headers={"Retry-After": str(RETRY_AFTER_SECONDS)})

    @api.exception_handler(CorruptModel)
    async def damaged(_: Request, error: CorruptModel) -> Response:
        logger.error("A stored model is damaged", exc_info=error)
        return problem(
            409, "The stored model cannot be read. Request a refit, or roll back to another version."
        )
