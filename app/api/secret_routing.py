"""Routes whose bodies hold secrets."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError

from app.api.routing import KeyedRoute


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
