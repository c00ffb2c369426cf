"""What every console request passes through: the session, the CSRF check, error pages and safe headers."""

import logging
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api import rules
from app.api.problems import FAILED, RETRY_AFTER_SECONDS, field_errors
from app.api.routing import Ctx, InPath, Who, allow_large_body
from app.console import cookies
from app.console.links import ROOT, here, link
from app.console.rendering import page, redirect
from app.formats.limits import MAX_FILES
from app.services.access.sessions import signed_in
from app.services.errors import Refusal, Unauthenticated
from app.services.studies.definitions import StudyView, get_study
from app.store.engine.database import DatabaseUnavailable
from app.store.studies import StudyLocked

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

logger = logging.getLogger(__name__)


class OpenRoute(APIRoute):
    """A page that needs no session. A form sent to it must still carry the CSRF token."""

    async def admit(self, request: Request) -> None:
        """Runs before the body is read."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            await self.admit(request)
            if request.method != "POST":
                return await handle(request)
            async with request.form(max_files=MAX_FILES) as form:
                cookies.check_csrf(request, form.get("csrf"))
                return await handle(request)

        async def as_page(request: Request) -> Response:
            try:
                response = await guarded(request)
            except Unauthenticated:
                response = redirect(link("sign-in", next=here(request) if request.method == "GET" else None))
            except Refusal as refusal:
                response = _error_page(request, refusal.status, refusal.detail)
            except StudyLocked as error:
                response = _error_page(request, 409, str(error))
            except HTTPException as error:
                response = _error_page(request, error.status_code, error.detail)
            except RequestValidationError as error:
                response = _error_page(request, 422, "; ".join(describe(error.errors())))
            except DatabaseUnavailable:
                response = _error_page(request, 503, "The database is unavailable. Try again in a moment.")
                response.headers["Retry-After"] = str(RETRY_AFTER_SECONDS)
            except ClientDisconnect:
                raise
            except Exception:
                logger.exception("A page failed")
                response = _error_page(request, 500, FAILED)
            for name, value in HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return as_page


class SignedInRoute(OpenRoute):
    async def admit(self, request: Request) -> None:
        await run_in_threadpool(self._check, request)

    def _check(self, request: Request) -> None:
        caller = signed_in(request.app.state.context, cookies.session_token(request))
        if caller is None:
            raise Unauthenticated("Sign in first.")
        rules.admit(request, self.path, caller)


class UploadRoute(SignedInRoute):
    async def admit(self, request: Request) -> None:
        await super().admit(request)
        allow_large_body(request)


def console_router() -> APIRouter:
    """A router whose routes all need a session. Each has its rule in `app.api.rules`."""
    return APIRouter(prefix=ROOT, route_class=SignedInRoute)


def describe(errors: Any) -> list[str]:
    """Pydantic's errors, a line each."""
    return [f"{each['field']}: {each['rule']}".removeprefix("body: ") for each in field_errors(errors)]


def _error_page(request: Request, status: int, detail: str) -> Response:
    return page(request, "error.html", status, title=HTTPStatus(status).phrase, detail=detail)


def _viewed_study(context: Ctx, caller: Who, study: InPath) -> StudyView:
    return get_study(context, caller, study)


def _managed_study(context: Ctx, caller: Who, study: InPath) -> StudyView:
    caller.require("manage", study)
    return get_study(context, caller, study)


Viewed = Annotated[StudyView, Depends(_viewed_study)]
Managed = Annotated[StudyView, Depends(_managed_study)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
