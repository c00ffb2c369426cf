"""Asking an OpenID Connect provider who someone is, by the authorization code flow with PKCE."""

import hmac
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import httpx
from authlib.common.errors import AuthlibBaseError
from authlib.oauth2 import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from app.fields import MAX_NAME_LENGTH, is_name
from app.services.access.sessions import Identity
from app.services.errors import Forbidden, Refusal
from app.settings import Settings, is_protected

# Only those with a public key, so that no token passes unsigned or signed with something that others know.
ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "Ed25519"]
CLOCK_SKEW_SECONDS = 30
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")


class ProviderFailed(Refusal):
    status = 502


@dataclass(frozen=True)
class Attempt:
    """One sign-in. Its three secrets follow from one that the browser keeps, so any process can finish it."""

    seed: str
    redirect_uri: str

    def secret(self, purpose: str) -> str:
        return hmac.new(self.seed.encode(errors="replace"), purpose.encode(), "sha256").hexdigest()


def authorization_url(settings: Settings, attempt: Attempt) -> str:
    with _calling(settings) as http:
        metadata = _discover(http, settings)
    return prepare_grant_uri(
        metadata["authorization_endpoint"],
        settings.oidc_client_id,
        "code",
        redirect_uri=attempt.redirect_uri,
        scope=list(dict.fromkeys(["openid", *settings.oidc_scopes.split()])),
        state=attempt.secret("state"),
        nonce=attempt.secret("nonce"),
        code_challenge=create_s256_code_challenge(attempt.secret("verifier")),
        code_challenge_method="S256",
    )


def identify(settings: Settings, attempt: Attempt, answer: dict[str, str]) -> Identity:
    """`answer` is the query that the browser came back with."""
    if not answer.get("code"):
        # Anyone can make this address, so no more than an error's code is shown.
        error = re.fullmatch(r"\w{1,40}", answer.get("error", ""))
        raise Forbidden(f"The provider did not sign you in ({error[0] if error else 'no code'}).")
    state = answer.get("state", "").encode(errors="replace")
    if not (attempt.seed and hmac.compare_digest(state, attempt.secret("state").encode())):
        raise Forbidden("This sign-in was not started in this browser, or took too long. Start again.")
    with _calling(settings) as http:
        metadata = _discover(http, settings)
        tokens = _redeem(http, settings, metadata, attempt, answer["code"])
        claims = _verify(settings, metadata, _fetch(http, metadata["jwks_uri"]), tokens, attempt)
        if not claims.keys() >= {"name", "email", settings.oidc_groups_claim}:
            claims = _with_user_info(http, metadata, tokens, claims)
    return _identity(settings, claims)


@contextmanager
def _calling(settings: Settings) -> Iterator[httpx.Client]:
    trust, seconds = httpx.create_ssl_context(), settings.outbound_timeout_seconds
    try:
        with httpx.Client(verify=trust, timeout=seconds, trust_env=False) as http:
            yield http
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise ProviderFailed(
            f"The sign-in provider cannot be reached ({type(error).__name__}). Keys still work."
        ) from None


def _fetch(http: httpx.Client, url: str, method: str = "GET", **request: Any) -> dict[str, Any]:
    reply, body = http.request(method, url, **request), None
    with suppress(ValueError):
        body = reply.json()
    if reply.is_success and isinstance(body, dict):
        return body
    said = _printable(body.get("error")) if isinstance(body, dict) else "no JSON object"
    raise ProviderFailed(f"The sign-in provider answered {reply.status_code} ({said}) at {url}.")


def _discover(http: httpx.Client, settings: Settings) -> dict[str, Any]:
    """Sign-ins are rare, so nothing is cached and a provider's new keys count at once."""
    metadata = _fetch(http, f"{settings.oidc_issuer}/.well-known/openid-configuration")
    if str(metadata.get("issuer")).rstrip("/") != settings.oidc_issuer:
        raise ProviderFailed(
            f"The provider calls itself {_printable(metadata.get('issuer'))!r}, "
            "which is not VISITSCREEN_OIDC_ISSUER."
        )
    for name in _ENDPOINTS:
        if not is_protected(str(metadata.get(name))):
            raise ProviderFailed(f"The provider's {name} is missing, or is not an https:// address.")
    return metadata


def _redeem(
    http: httpx.Client, settings: Settings, metadata: dict[str, Any], attempt: Attempt, code: str
) -> dict[str, Any]:
    method, offered = "client_secret_basic", metadata.get("token_endpoint_auth_methods_supported")
    if not settings.oidc_client_secret:
        method = "none"
    elif offered and method not in offered:
        method = "client_secret_post"
    body = prepare_token_request(
        "authorization_code", "", attempt.redirect_uri, code=code, code_verifier=attempt.secret("verifier")
    )
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    client = ClientAuth(settings.oidc_client_id, settings.oidc_client_secret, method)
    url, headers, body = client.prepare("POST", metadata["token_endpoint"], headers, body)
    return _fetch(http, url, "POST", headers=headers, content=body)


def _verify(
    settings: Settings, metadata: dict[str, Any], keys: Any, tokens: dict[str, Any], attempt: Attempt
) -> dict[str, Any]:
    expected = {
        "iss": {"essential": True, "value": metadata["issuer"]},
        "aud": {"essential": True, "value": settings.oidc_client_id},
        "sub": {"essential": True},
        "exp": {"essential": True},
    }
    sent = {
        "nonce": attempt.secret("nonce"),
        "client_id": settings.oidc_client_id,
        "access_token": tokens.get("access_token"),
    }
    try:
        registry = JWSRegistry(algorithms=ALGORITHMS, strict_check_header=False)
        token = jwt.decode(str(tokens.get("id_token")), KeySet.import_key_set(keys), registry=registry)
        CodeIDToken(token.claims, token.header, expected, sent).validate(leeway=CLOCK_SKEW_SECONDS)
    except (JoseError, AuthlibBaseError, ValueError, KeyError, TypeError) as error:
        raise Forbidden(f"The provider's ID token was refused: {_printable(str(error))}") from None
    return dict(token.claims)


def _with_user_info(
    http: httpx.Client, metadata: dict[str, Any], tokens: dict[str, Any], claims: dict[str, Any]
) -> dict[str, Any]:
    """Some providers keep the profile out of the ID token. Without it a person has less, never more."""
    url, info = str(metadata.get("userinfo_endpoint")), {}
    if is_protected(url):
        with suppress(ProviderFailed, httpx.HTTPError):
            info = _fetch(http, url, headers={"Authorization": f"Bearer {tokens.get('access_token')}"})
    return info | claims if info.get("sub") == claims["sub"] else claims


def _identity(settings: Settings, claims: dict[str, Any]) -> Identity:
    account, email = claims["sub"], claims.get("email")
    if not isinstance(account, str) or not account.isprintable():
        raise Forbidden("The provider's ID token was refused: its `sub` is not text.")
    groups = claims.get(settings.oidc_groups_claim)
    groups = groups if isinstance(groups, list) else [groups]
    names = (_printable(claims.get(each)) for each in ("name", "preferred_username", "email", "sub"))
    return Identity(
        account=account,
        name=next(filter(None, names), "unnamed"),
        email=email if isinstance(email, str) and is_name(email) else None,
        # Directories that manage their own addresses often leave the claim out.
        email_verified=claims.get("email_verified", True) in (True, "true"),
        groups=[group for group in groups if isinstance(group, str) and is_name(group)],
    )


def _printable(text: object) -> str:
    if not isinstance(text, str):
        return ""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", text).strip()[:MAX_NAME_LENGTH]
