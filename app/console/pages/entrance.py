"""What needs no session: signing in and out, the static files, and the way in from `/`."""

import mimetypes
from typing import Annotated
from urllib.parse import quote, unquote

from fastapi import APIRouter, Form, Request, Response

from app.api.routing import Ctx
from app.console import cookies
from app.console.links import ROOT, link, origin, within_console
from app.console.rendering import ASSETS, done, page, redirect
from app.console.routing import OpenRoute
from app.services.access import sessions
from app.services.errors import NotFound, Refusal, Unauthenticated

ATTEMPT_SECONDS = 900
MAX_RETURN_LENGTH = 1000  # of the address that waits in a cookie

router = APIRouter(route_class=OpenRoute)


@router.get("/")
@router.get(f"{ROOT}/")
def go_to_console() -> Response:
    return redirect(ROOT)


@router.get(f"{ROOT}/sign-in")
def sign_in_page(request: Request, next: str = ROOT) -> Response:
    return _sign_in_page(request, next)


@router.post(f"{ROOT}/sign-in")
def sign_in(
    request: Request, context: Ctx, key: Annotated[str, Form()] = "", next: Annotated[str, Form()] = ROOT
) -> Response:
    try:
        token = sessions.sign_in(context, key.strip())
    except Unauthenticated as refusal:
        return _sign_in_page(request, next, refusal.detail if key.strip() else "Enter a key.", 401)
    return _enter(request, token, next)


@router.get(f"{ROOT}/sign-in/provider")
def go_to_provider(request: Request, context: Ctx, next: str = ROOT) -> Response:
    from app.services.access import provider  # its libraries load only where there is a provider

    seed, way_back = sessions.new_token(), _callback(request)
    try:
        response = redirect(provider.authorization_url(context.settings, provider.Attempt(seed, way_back)))
    except Refusal as refusal:
        return _sign_in_page(request, next, refusal.detail, refusal.status)
    then = quote(within_console(next) if len(next) <= MAX_RETURN_LENGTH else ROOT, safe="")
    cookies.set_cookie(request, response, cookies.ATTEMPT, f"{seed}.{then}", ATTEMPT_SECONDS)
    return response


@router.get(f"{ROOT}/sign-in/callback")
def return_from_provider(request: Request, context: Ctx) -> Response:
    from app.services.access import provider

    seed, _, then = request.cookies.get(cookies.ATTEMPT, "").partition(".")
    attempt = provider.Attempt(seed, _callback(request))
    try:
        identity = provider.identify(context.settings, attempt, dict(request.query_params))
        response = _enter(request, sessions.sign_in_person(context, identity), unquote(then))
    except Refusal as refusal:
        response = _sign_in_page(request, unquote(then), refusal.detail, refusal.status)
    cookies.set_cookie(request, response, cookies.ATTEMPT, None)
    return response


@router.post(f"{ROOT}/sign-out")
def sign_out(request: Request, context: Ctx) -> Response:
    sessions.sign_out(context, cookies.session_token(request))
    response = done(request, link("sign-in"), "You are signed out.")
    cookies.set_cookie(request, response, cookies.SESSION, None)
    return response


@router.get(f"{ROOT}/static/{{name}}")
def static_file(name: str) -> Response:
    if name not in ASSETS:
        raise NotFound("The console has no such file.")
    # Links to these carry a digest of their content.
    headers = {"Cache-Control": "public, max-age=31536000, immutable"}
    return Response(ASSETS[name], headers=headers, media_type=mimetypes.guess_type(name)[0])


@router.get(f"{ROOT}/{{rest:path}}")
def unknown_page() -> Response:
    raise NotFound("The console has no page at this address.")


def _sign_in_page(request: Request, next: str, problem: str | None = None, status: int = 200) -> Response:
    # Until sign-in the cookie is no session. It is there to tie this form to this browser.
    token = cookies.session_token(request) or sessions.new_token()
    values = {
        "csrf": cookies.csrf_token(token),
        "has_provider": request.app.state.context.settings.oidc_issuer,
    }
    response = page(request, "sign_in.html", status, next=next, problem=problem, **values)
    cookies.set_cookie(request, response, cookies.SESSION, token)
    return response


def _enter(request: Request, token: str, next: str) -> Response:
    sessions.sign_out(request.app.state.context, cookies.session_token(request))
    response = redirect(within_console(next))
    cookies.set_cookie(request, response, cookies.SESSION, token)
    return response


def _callback(request: Request) -> str:
    if not request.app.state.context.settings.oidc_issuer:
        raise NotFound("Single sign-on is not set up. Sign in with a key.")
    return origin(request) + link("sign-in", "callback")
