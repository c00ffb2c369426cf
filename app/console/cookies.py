"""The console's cookies, and the token that ties a form to the session's."""

import hmac
from urllib.parse import quote, unquote

from fastapi import Request, Response

from app.console.links import ROOT, is_https
from app.services.errors import Forbidden

SESSION = "visitscreen_session"
NOTICE = "visitscreen_notice"
ATTEMPT = "visitscreen_sign_in"  # while the browser is away at the provider
MAX_NOTICE_BYTES = 3000


def set_cookie(
    request: Request, response: Response, name: str, value: str | None, seconds: int | None = None
) -> None:
    """None deletes it. Without `seconds`, it ends with the browser."""
    secure, age = is_https(request), 0 if value is None else seconds
    response.set_cookie(name, value or "", age, path=ROOT, secure=secure, httponly=True, samesite="lax")


def session_token(request: Request) -> str:
    return request.cookies.get(SESSION, "")


def leave_notice(request: Request, response: Response, text: str) -> None:
    set_cookie(request, response, NOTICE, quote(text, safe="")[:MAX_NOTICE_BYTES])


def pending_notice(request: Request) -> str:
    return unquote(request.cookies.get(NOTICE, ""))


def csrf_token(token: str) -> str:
    """Only a page served to the cookie's holder can know this, and it does not reveal the cookie."""
    return hmac.new(token.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def check_csrf(request: Request, sent: object) -> None:
    token = session_token(request)
    from_here = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    matches = hmac.compare_digest(str(sent).encode(errors="replace"), csrf_token(token).encode())
    if not (token and from_here and matches):
        raise Forbidden("This form is out of date, or came from another site. Reload the page and try again.")
