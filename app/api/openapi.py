"""Completes the generated OpenAPI document with the key and the problem replies."""

from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from app.api.problems import MEDIA_TYPE, Problem
from app.services.screening.live import ScreenRequest

REF_TEMPLATE = "#/components/schemas/{model}"
PROBLEMS = {
    "400": "The body cannot be parsed",
    "401": "The key is missing, unknown, revoked or expired",
    "403": "The key lacks the role or the study",
    "404": "There is no such thing, or it is another site's",
    "409": "The request does not suit the present state, or the study is locked",
    "413": "The body is past a limit",
    "422": "A field or row is invalid; nothing was stored",
    "503": "The database is unavailable; retry after `Retry-After` seconds",
}


def reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": REF_TEMPLATE.format(model=model.__name__)}


def document_lazily(api: FastAPI) -> None:
    generate = api.openapi
    api.openapi = cache(lambda: _complete(generate()))  # type: ignore[method-assign]


def _complete(document: dict[str, Any]) -> dict[str, Any]:
    """An operation that needs no key says so with `openapi_extra={"security": []}`."""
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    schemas = components["schemas"]
    for name in ("HTTPValidationError", "ValidationError"):
        schemas.pop(name, None)
    for model in (Problem, ScreenRequest):
        schema = model.model_json_schema(ref_template=REF_TEMPLATE)
        schemas |= schema.pop("$defs", {}) | {model.__name__: schema}
    content = {MEDIA_TYPE: {"schema": reference(Problem)}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation.setdefault("security", [{"key": []}])
            statuses = {"/health/ready": ["503"], "/health/live": [], "/health": []}.get(path, PROBLEMS)
            operation["responses"] |= {s: {"description": PROBLEMS[s], "content": content} for s in statuses}
    return document
