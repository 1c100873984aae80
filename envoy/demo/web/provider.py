"""The provider, as an application sees it through Authlib. This is all standard OpenID Connect."""

from typing import Any

import requests
from authlib.integrations.flask_client import FlaskOAuth2App, OAuth
from flask import Flask
from werkzeug import Response

# A token response. Under "userinfo", Authlib adds the ID token's verified claims.
Tokens = dict[str, Any]


class Provider:
    def __init__(self, app: Flask, issuer: str, client_id: str, client_secret: str) -> None:
        self.issuer = issuer
        self._credentials = (client_id, client_secret)
        self._client: FlaskOAuth2App = OAuth(app).register(
            client_id,
            client_id=client_id,
            client_secret=client_secret,
            server_metadata_url=f"{issuer}/.well-known/openid-configuration",
            client_kwargs={
                "scope": "openid profile email",
                "code_challenge_method": "S256",
                "default_timeout": 20,
                "trust_env": False,  # A proxy in the environment could not reach localhost.
            },
        )

    def start_sign_in(self, callback: str) -> Response:
        return self._client.authorize_redirect(callback)

    def finish_sign_in(self) -> Tokens:
        return self._client.authorize_access_token()

    def refresh(self, tokens: Tokens) -> Tokens:
        fresh: Tokens = self._client.fetch_access_token(
            grant_type="refresh_token", refresh_token=tokens["refresh_token"]
        )
        if "id_token" in fresh:
            fresh["userinfo"] = self._client.parse_id_token(fresh, nonce=None)
        return tokens | fresh

    def revoke(self, tokens: Tokens) -> None:
        self._client.post(
            self._endpoint("revocation"),
            data={"token": tokens["refresh_token"], "token_type_hint": "refresh_token"},
            auth=self._credentials,
            withhold_token=True,
        )

    def start_logout(self, tokens: Tokens, return_to: str) -> Response:
        return self._client.logout_redirect(return_to, id_token_hint=tokens["id_token"])

    def userinfo(self, tokens: Tokens) -> dict[str, Any] | None:
        return self.get(self._endpoint("userinfo"), tokens)

    def get(self, url: str, tokens: Tokens) -> dict[str, Any] | None:
        """The JSON at `url`, or None if the access token is no longer accepted."""
        # Given the whole token response, Authlib would refresh unasked. The demo has a button.
        bearer = {"token_type": "Bearer", "access_token": tokens["access_token"]}
        response: requests.Response = self._client.get(url, token=bearer)
        if response.status_code == requests.codes.unauthorized:
            return None
        response.raise_for_status()
        return dict(response.json())

    def _endpoint(self, name: str) -> str:
        return str(self._client.load_server_metadata()[f"{name}_endpoint"])
