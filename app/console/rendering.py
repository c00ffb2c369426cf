"""Turning templates into responses."""

import hashlib
from importlib.resources import files
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.console import cookies, groups, links, phrases
from app.services.access.callers import Need

ASSETS = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}
_ASSETS_VERSION = hashlib.sha256(b"".join(ASSETS[name] for name in sorted(ASSETS))).hexdigest()[:12]

_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(phrases.FILTERS)
_templates.globals.update(
    link=links.link,
    study_link=links.study_link,
    here=links.here,
    asset=lambda name: links.link("static", name, v=_ASSETS_VERSION),
    words=phrases,
    narrow=groups.NARROW,
    is_wide=groups.is_wide,
)


def fragment(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """Part of a page, for the script to put in place."""
    caller, study = getattr(request.state, "caller", None), values.get("study")

    def has(role: Need) -> bool:
        return bool(caller and caller.has_role(role, study.study if study else None))

    common = {
        "request": request,
        "caller": caller,
        "has": has,  # the role, in this page's study
        "may": lambda role: has(role) and not (study and study.locked),  # change it, in that role
        "csrf": cookies.csrf_token(cookies.session_token(request)),
    }
    return HTMLResponse(_templates.get_template(template).render(common | values), status)


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """A whole page, which shows the notice that the last form left, once."""
    notice = cookies.pending_notice(request)
    response = fragment(request, template, status, notice=notice, **values)
    if notice:
        cookies.set_cookie(request, response, cookies.NOTICE, None)
    return response


def redirect(address: str) -> Response:
    return RedirectResponse(address, 303)


def done(request: Request, address: str, notice: str) -> Response:
    """The end of a form: go to a page that says what happened."""
    response = redirect(address)
    cookies.leave_notice(request, response, notice)
    return response
