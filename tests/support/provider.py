"""A real OpenID Connect provider on the loopback address, and signing in through it without a browser."""

import base64
import hashlib
import json
import threading
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import flask
import httpx
import oidc_provider_mock
from joserfc import jws, jwt
from joserfc.jwk import KeySet, RSAKey
from werkzeug.serving import make_server

CLIENT_ID, CLIENT_SECRET = "visitscreen", "the client's secret"


class Provider:
    """It ignores PKCE, so that is checked here. A `forgery` alters its ID tokens and signs them anew."""

    def __init__(self):
        app = oidc_provider_mock.app(require_nonce=True)
        app.before_request(self._check_pkce)
        app.after_request(self._forge)
        self._server = make_server("127.0.0.1", 0, app, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.settings = {
            "oidc_issuer": self.url,
            "oidc_client_id": CLIENT_ID,
            "oidc_client_secret": CLIENT_SECRET,
        }
        self.http = httpx.Client(base_url=self.url, trust_env=False)
        self.forgery, self.publishes_forging_key = None, True
        self._challenges, self._key = set(), RSAKey.generate_key(auto_kid=True)

    def describe(self, account, **claims):
        assert self.http.put(f"/users/{account}", json=claims).is_success

    def answer(self, visitor, account, next="/console", **form):
        """Start a sign-in, and give the address that the provider sends the browser back to."""
        away = visitor.get("/console/sign-in/provider", params={"next": next}, follow_redirects=False)
        return self.http.post(away.headers["location"], data={"sub": account} | form).headers["location"]

    def sign_in(self, visitor, account, **claims):
        if claims:
            self.describe(account, **claims)
        return visitor.get(self.answer(visitor, account))

    def _check_pkce(self):
        request = flask.request
        if request.path == "/oauth2/authorize" and request.args.get("code_challenge_method") == "S256":
            self._challenges.add(request.args["code_challenge"])
        if request.path == "/oauth2/token":
            digest = hashlib.sha256(request.form.get("code_verifier", "").encode()).digest()
            if base64.urlsafe_b64encode(digest).rstrip(b"=").decode() not in self._challenges:
                return {"error": "invalid_grant"}, 400
        return None

    def _forge(self, response):
        if self.forgery is None:
            return response
        if flask.request.path == "/jwks" and self.publishes_forging_key:
            response.set_data(json.dumps(KeySet([self._key]).as_dict(private=False)))
        if flask.request.path == "/oauth2/token":
            claims = (
                json.loads(jws.extract_compact(response.json["id_token"].encode()).payload) | self.forgery
            )
            claims = {name: value for name, value in claims.items() if value is not None}
            token = jwt.encode({"alg": "RS256", "kid": self._key.kid}, claims, self._key)
            response.set_data(json.dumps(response.json | {"id_token": token}))
        return response


@contextmanager
def running_provider():
    provider = Provider()
    thread = threading.Thread(target=provider._server.serve_forever, args=(0.05,))
    thread.start()
    try:
        yield provider
    finally:
        provider.http.close()
        provider._server.shutdown()
        thread.join()
        provider._server.server_close()


def query_of(address):
    return dict(parse_qsl(urlsplit(address).query))
