"""An application that signs users in, shows their claims, refreshes its tokens and logs out."""

from contextlib import suppress

from authlib.integrations.base_client import MismatchingStateError, OAuthError
from flask import Flask, abort, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from requests import RequestException

from .provider import Provider, Tokens
from .sign_ins import SignIns


def create_application(app: Flask, provider: Provider, sign_ins: SignIns, api: str | None) -> Flask:
    def go_home() -> ResponseReturnValue:
        return redirect(url_for("home"), 303)

    def current_tokens() -> Tokens:
        return sign_ins.get(session.get("sid")) or abort(app.make_response(go_home()))

    def end_sign_in(sid: str, tokens: Tokens) -> None:
        sign_ins.delete(sid)
        # Logout does not reach refresh tokens that pipes keep. Failing to must not stop it, though.
        with suppress(RequestException):
            provider.revoke(tokens)

    @app.get("/")
    def home() -> ResponseReturnValue:
        tokens = sign_ins.get(session.get("sid"))
        if not tokens:
            return render_template("signed_out.html")
        answers = {"Userinfo": provider.userinfo(tokens)}
        if api:
            answers["API"] = provider.get(api, tokens)
        return render_template("signed_in.html", claims=tokens["userinfo"], answers=answers)

    @app.get("/sign-in")
    def sign_in() -> ResponseReturnValue:
        return provider.start_sign_in(url_for("callback", _external=True))

    @app.get("/callback")
    def callback() -> ResponseReturnValue:
        tokens = provider.finish_sign_in()
        session["sid"] = tokens["userinfo"]["sid"]
        sign_ins.put(session["sid"], tokens)
        return go_home()

    @app.post("/refresh")
    def refresh() -> ResponseReturnValue:
        tokens = provider.refresh(current_tokens())
        sign_ins.put(session["sid"], tokens)
        flash("The tokens were refreshed.", "status")
        return go_home()

    @app.post("/sign-out")
    def sign_out() -> ResponseReturnValue:
        tokens = current_tokens()
        end_sign_in(session.pop("sid"), tokens)
        return provider.start_logout(tokens, return_to=url_for("home", _external=True))

    @app.get("/signed-out")
    def front_channel_logout() -> ResponseReturnValue:
        """The provider loads this in a frame when the user logs out of another application."""
        sid = request.args["sid"]
        if request.args["iss"] == provider.issuer and (tokens := sign_ins.get(sid)):
            end_sign_in(sid, tokens)
        return ""

    @app.errorhandler(MismatchingStateError)
    def unasked_for(_: MismatchingStateError) -> ResponseReturnValue:
        """A callback that no sign-in awaits is ignored. The Back button makes them."""
        return go_home()

    @app.errorhandler(OAuthError)
    def refused(error: OAuthError) -> ResponseReturnValue:
        if error.error == "invalid_grant":
            sign_ins.delete(session.pop("sid", None))
        flash(str(error), "alert")
        return go_home()

    @app.errorhandler(RequestException)
    def unavailable(error: RequestException) -> ResponseReturnValue:
        flash(f"The provider is unavailable; try again. ({error})", "alert")
        return render_template("layout.html"), 503

    return app
