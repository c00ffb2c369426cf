"""The one way out to other systems: a POST to a configured address, with no redirect and no proxy."""

import asyncio
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Annotated

import httpx
from pydantic import AfterValidator, Field

from app.settings import Settings

MAX_REPLY_BYTES = 64 * 2**20
MAX_RETRY_AFTER_SECONDS = 24 * 3600


class Failure(Exception):
    """A delivery failed, and would again. The text is stored and shown, so it must hold no secret."""


class Outage(Failure):
    """A delivery failed for a cause that may pass."""

    def __init__(self, *args: object, retry_after: timedelta = timedelta(0)) -> None:
        super().__init__(*args)
        self.retry_after = retry_after


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes
    retry_after: timedelta = timedelta(0)  # how long the server asked to be left alone


def _check_address(text: str) -> str:
    try:
        url = httpx.URL(text)
        usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 2**16
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or any(character.isspace() for character in text):
        raise ValueError("must be an http:// or https:// address")
    if url.userinfo:
        raise ValueError("must hold no user name or password")
    return text


Address = Annotated[str, Field(strict=True, max_length=2000), AfterValidator(_check_address)]


def post(settings: Settings, url: str, body: bytes, headers: dict[str, str], *, read: bool = True) -> Reply:
    """The reply, whose body is left unread unless `read` is set."""
    if not settings.outbound:
        raise Failure("Calls to other systems are turned off by VISITSCREEN_OUTBOUND.")
    seconds = settings.outbound_timeout_seconds
    try:
        # httpx times each read alone, so only a cancelled task bounds a reply that trickles in.
        reply = asyncio.run(asyncio.wait_for(_exchange(url, body, headers, read), seconds))
    except TimeoutError:
        raise Outage(f"The server did not answer within {seconds:g} s.") from None
    except (httpx.HTTPError, OSError, UnicodeError) as error:
        raise Outage(_cause(error)) from None
    if 300 <= reply.status < 400:
        raise Failure(
            f"The server answered {reply.status}, a redirect, which is never followed. "
            "Configure the final address."
        )
    return reply


async def _exchange(url: str, body: bytes, headers: dict[str, str], read: bool) -> Reply:
    async with (
        httpx.AsyncClient(verify=_trust(), trust_env=False, follow_redirects=False, timeout=None) as client,
        client.stream("POST", url, content=body, headers={"User-Agent": "visitscreen"} | headers) as response,
    ):
        received = bytearray()
        if read:
            async for chunk in response.aiter_bytes():
                received += chunk
                if len(received) > MAX_REPLY_BYTES:
                    raise Failure(f"The reply is larger than the limit of {MAX_REPLY_BYTES // 2**20} MiB.")
        return Reply(response.status_code, bytes(received), _retry_after(response.headers))


def _retry_after(headers: httpx.Headers) -> timedelta:
    """The header gives seconds or a date. A date is read against the server's own clock, if it tells that."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        seconds = float(asked)
    elif until := _moment(asked):
        seconds = (until - (_moment(headers.get("Date", "")) or datetime.now(UTC))).total_seconds()
    else:
        seconds = 0
    return timedelta(seconds=min(max(seconds, 0), MAX_RETRY_AFTER_SECONDS))


def _moment(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()  # honours SSL_CERT_FILE, for a private authority


def _cause(error: BaseException) -> str:
    """In our own words, since a library's may quote the address or the request."""
    link: BaseException | None = error
    while link:
        if isinstance(link, ssl.SSLCertVerificationError):
            return f"The server's certificate is not trusted: {link.verify_message}."
        link = link.__cause__ or link.__context__
    if isinstance(error, httpx.ConnectError):
        return "The server cannot be reached. Check the host, the port and the choice of http or https."
    return f"The exchange with the server broke off ({type(error).__name__})."
