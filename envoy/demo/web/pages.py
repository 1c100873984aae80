"""What all of the demo's pages share."""

from flask import Flask, Response

POLICY = "default-src 'none'; style-src 'self'; img-src data:; frame-ancestors 'self'"


def create_flask(origin: str, title: str) -> Flask:
    app = Flask(__name__)
    app.jinja_env.globals.update(origin=origin, title=title)

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = POLICY
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    return app
