"""What every request passes through: opaque path segments, the body limit, the log line and the timing."""

import logging
from time import perf_counter
from urllib.parse import quote, unquote

from starlette.convertors import StringConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import Metrics
from app.api.problems import FAILED, problem

MAX_BODY_BYTES = 2**20
BODY_LIMIT = "visitscreen.body_limit"  # a route that takes files raises this in its scope

logger = logging.getLogger(__name__)


class Segment(StringConvertor):
    """A name in a path may hold a slash, sent as %2F. It stays encoded until the route is matched."""

    def convert(self, value: str) -> str:
        return unquote(value)

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


register_url_convertor("str", Segment())


class Gate:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, received = perf_counter(), 0, 0
        if b"%" in (raw_path := scope.get("raw_path") or b""):
            segments = map(unquote, raw_path.decode("latin-1").split("/"))
            scope["path"] = "/".join(part.replace("%", "%25").replace("/", "%2F") for part in segments)

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > (limit := scope.get(BODY_LIMIT, MAX_BODY_BYTES)):
                raise body_too_large(limit)
            return message

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive_within_limit, send_noting_status)
        except ClientDisconnect:
            status = 499
        except Exception:
            logger.exception("A request failed")
            if not status:
                await problem(500, FAILED)(scope, receive, send_noting_status)
        self._report(scope, status, perf_counter() - started)

    def _report(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's template, because paths hold subject names and queries may hold secrets.
        route = getattr(scope.get("route"), "path", "unmatched")
        method = scope["method"] if status != 405 and route != "unmatched" else "other"
        self._metrics.observe_request(method, route, status, seconds)
        caller = scope.get("state", {}).get("caller")
        fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
        level = logging.DEBUG if route.startswith("/health") and status == 200 else logging.INFO
        logger.log(level, "request", extra={"fields": fields | {"key_id": caller and caller.key_id}})


def body_too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"The request body is larger than the limit of {limit / 2**20:g} MiB.")
