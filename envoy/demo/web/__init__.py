"""What runs behind the gateway: a front page, the applications and the APIs."""

import json
from collections.abc import Mapping
from pathlib import Path

from authlib.common.encoding import urlsafe_b64decode
from flask import Flask, render_template, request
from flask.typing import ResponseReturnValue
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from accounts import USERS, curl_example, guard_example

from .application import create_application
from .guarded import guarded
from .pages import create_flask
from .provider import Provider
from .sign_ins import SignIns


def create_site(origin: str, secrets: Mapping[str, str], state: Path) -> DispatcherMiddleware:
    def application(client_id: str, api: str | None = None) -> Flask:
        app = create_flask(origin, client_id.title())
        app.config.update(
            SECRET_KEY=secrets["COOKIE_SECRET"],
            SESSION_COOKIE_NAME=client_id,
            SESSION_COOKIE_PATH=f"/{client_id}",
            SESSION_COOKIE_SAMESITE="Lax",  # Other sites cannot post to /refresh or /sign-out.
        )
        secret = secrets[f"{client_id.upper()}_SECRET"]
        provider = Provider(app, f"{origin}/oidc", client_id, secret)
        return create_application(app, provider, SignIns(state / f"{client_id}.sqlite"), api)

    return DispatcherMiddleware(
        create_front(origin),
        {
            "/wiki": application("wiki", api=f"{origin}/api/whoami"),
            "/reports": application("reports"),
        },
    )


def create_front(origin: str) -> Flask:
    app = create_flask(origin, "OpenID Provider demo")
    app.register_blueprint(guarded)

    @app.get("/")
    def index() -> ResponseReturnValue:
        return render_template(
            "index.html",
            users=USERS,
            curl_example=curl_example(origin),
            guard_example=guard_example(origin),
        )

    @app.get("/no-access")
    def no_access() -> ResponseReturnValue:
        return render_template("no_access.html"), 403

    @app.get("/api/whoami")
    def whoami() -> ResponseReturnValue:
        # The API has no code for tokens: jwt_authn checked this one, and passes on its claims.
        return dict(json.loads(urlsafe_b64decode(request.headers["x-verified-claims"].encode())))

    return app
