"""What routes are built from: the key check, strict JSON, uploads and the usual parameters."""

from collections.abc import Callable, Coroutine, Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from app.api.middleware import BODY_LIMIT, body_too_large
from app.api.rules import admit
from app.fields import MAX_NAME_LENGTH, NAME_PATTERN, Reason
from app.formats.limits import MAX_FILE_BYTES, MAX_FILES
from app.services.access.callers import Caller
from app.services.access.keys import authenticate
from app.services.context import Context
from app.services.errors import Invalid, invalid
from app.services.paging import Paging


def bearer_key(request: Request) -> str | None:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else None


def parse_json(body: bytes) -> Any:
    """Unlike the standard parser, this refuses lone surrogates and runaway nesting."""
    try:
        return from_json(body)
    except ValueError as error:
        raise Invalid(f"The body is not valid JSON: {error}.", field="body", rule="must be JSON") from error


class _JsonRequest(Request):
    parsed: Any

    async def json(self) -> Any:
        return self.parsed


class KeyedRoute(APIRoute):
    """Checks the key and the rule first, then reads a declared body as JSON whatever its content type."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        needs_body = any(each.field_info.is_required() for each in self.dependant.body_params)

        def check(request: Request) -> None:
            admit(request, self.path, authenticate(request.app.state.context, bearer_key(request)))

        async def handle_with_key(request: Request) -> Response:
            await run_in_threadpool(check, request)
            if self.body_field is None:
                return await handle(request)
            headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
            request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
            request = _JsonRequest(request.scope, request.receive)
            body = await request.body()
            request.parsed = parse_json(body) if body or needs_body else None
            return await handle(request)

        return handle_with_key


def keyed_router(tag: str) -> APIRouter:
    """A router whose routes all need a key. Each has its rule in `app.api.rules`."""
    return APIRouter(tags=[tag], route_class=KeyedRoute)


async def read_upload(request: Request) -> list[tuple[str, bytes]]:
    """The (name, content) of a raw body, or of each file in a multipart one. Authorise the caller first."""
    allow_large_body(request)
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        return [("", await request.body())]
    async with request.form(max_files=MAX_FILES) as form:
        refuse_misplaced_switch(form, "belongs in the address, as `?preview=true`")
        uploads = [part for _, part in form.multi_items() if isinstance(part, UploadFile)]
        if not uploads:
            raise Invalid("The multipart body holds no file. Send one as `curl -F file=@visits.csv` does.")
        return [(upload.filename or "", await upload.read()) for upload in uploads]


def refuse_misplaced_switch(sent: Mapping[str, Any], rule: str) -> None:
    """Ignoring one would store, for good, what the caller meant only to try."""
    for name in ("dry_run", "preview"):
        if name in sent:
            raise invalid(name, rule, sent[name])


def allow_large_body(request: Request) -> None:
    request.scope[BODY_LIMIT] = MAX_FILE_BYTES
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > MAX_FILE_BYTES:
        raise body_too_large(MAX_FILE_BYTES)


async def _context(request: Request) -> Context:
    return request.app.state.context


async def _caller(request: Request) -> Caller:
    return request.state.caller


Ctx = Annotated[Context, Depends(_context)]
Who = Annotated[Caller, Depends(_caller)]
Paged = Annotated[Paging, Query()]
OptionalReason = Annotated[Reason | None, Query(description="For the audit trail")]
InPath = Annotated[str, Path(min_length=1, max_length=MAX_NAME_LENGTH, pattern=NAME_PATTERN)]


class _SecretRoute(KeyedRoute):
    """A refusal names the field and the rule but no value, since a secret may be in the wrong field."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_without_echo(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as error:
                raise RequestValidationError([each | {"input": None} for each in error.errors()]) from None

        return handle_without_echo


def secret_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_SecretRoute)
