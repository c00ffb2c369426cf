"""Addresses within the console."""

import re
from urllib.parse import quote, urlencode

from fastapi import Request

ROOT = "/console"
_OURS = re.compile(rf"{ROOT}([/?][!-~]*)?")


def link(*segments: str, **query: object) -> str:
    """Subjects and sites go in the query, because a browser would resolve a segment such as `..`."""
    path = "/".join([ROOT, *(quote(segment, safe="") for segment in segments)])
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def study_link(study: str, *segments: str, **query: object) -> str:
    return link("studies", study, *segments, **query)


def here(request: Request, **changes: object) -> str:
    """This page's address, with some of its query changed. None drops a field."""
    fields = {**request.query_params, **changes}
    query = urlencode({name: value for name, value in fields.items() if value is not None})
    return request.scope["raw_path"].decode("latin-1") + (f"?{query}" if query else "")


def within_console(address: str) -> str:
    """An address that a form asks to return to, or the first page if it leads anywhere else."""
    return address if _OURS.fullmatch(address) else ROOT


def is_https(request: Request) -> bool:
    # Believing the header from anyone is safe: all that it can do is make a cookie or an address stricter.
    return request.url.scheme == "https" or "https" in request.headers.get("x-forwarded-proto", "")


def origin(request: Request) -> str:
    """Where other systems reach this service."""
    seen = f"{'https' if is_https(request) else 'http'}://{request.url.netloc}"
    return request.app.state.context.settings.public_url or seen
