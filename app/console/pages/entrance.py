"""What needs no session: signing in and out, the static files, and the way in from `/`."""

import mimetypes
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from app.api.routing import Ctx
from app.console import cookies
from app.console.links import ROOT, link, within_console
from app.console.rendering import ASSETS, done, page, redirect
from app.console.routing import OpenRoute
from app.services.access import sessions
from app.services.errors import NotFound, Unauthenticated

router = APIRouter(route_class=OpenRoute)


@router.get("/")
@router.get(f"{ROOT}/")
def go_to_console() -> Response:
    return redirect(ROOT)


@router.get(f"{ROOT}/sign-in")
def sign_in_page(request: Request, next: str = ROOT) -> Response:
    # Until sign-in the cookie is no session. It is there to tie this form to this browser.
    token = cookies.session_token(request) or sessions.new_token()
    response = page(request, "sign_in.html", next=next, problem=None, csrf=cookies.csrf_token(token))
    cookies.set_cookie(request, response, cookies.SESSION, token)
    return response


@router.post(f"{ROOT}/sign-in")
def sign_in(
    request: Request, context: Ctx, key: Annotated[str, Form()] = "", next: Annotated[str, Form()] = ROOT
) -> Response:
    try:
        token = sessions.sign_in(context, key.strip())
    except Unauthenticated:
        return page(
            request, "sign_in.html", 401, next=next, problem="This key is unknown or has been revoked."
        )
    sessions.sign_out(context, cookies.session_token(request))
    response = redirect(within_console(next))
    cookies.set_cookie(request, response, cookies.SESSION, token)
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
