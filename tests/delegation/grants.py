"""Runs each grant with Authlib, for libraries.test.mjs. Its argument and its output are JSON."""

import json
import sys

from authlib.integrations.requests_client import AssertionSession, OAuth2Session
from authlib.oauth2.rfc7523 import PrivateKeyJWT

given = json.loads(sys.argv[1])
endpoint = given["endpoint"]


class PlatformToken(PrivateKeyJWT):
    """Authlib's client assertion, with the platform's JWT in place of one that it signs."""

    def sign(self, auth: object, token_endpoint: str) -> str:
        return given["workload"]


def billing(**options: str) -> OAuth2Session:
    session = OAuth2Session("billing", token_endpoint_auth_method=PlatformToken(), **options)
    session.trust_env = False
    return session


machine = billing(scope="read").fetch_token(
    endpoint, grant_type="client_credentials", client_id="billing"
)
exchanged = billing().fetch_token(
    endpoint,
    grant_type="urn:ietf:params:oauth:grant-type:token-exchange",
    client_id="billing",
    subject_token=given["access_token"],
    subject_token_type="urn:ietf:params:oauth:token-type:access_token",  # noqa: S106
)
assertions = AssertionSession(
    endpoint,
    issuer=given["issuer"],
    subject="carol",
    key=given["key"],
    header={"alg": "RS256"},
    client_id="reports",
)
assertions.trust_env = False
asserted = assertions.refresh_token()
print(json.dumps([token["access_token"] for token in (machine, exchanged, asserted)]))
