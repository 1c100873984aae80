"""A page and an API that know nothing of OIDC. A guard stands before each, and sets the headers."""

from urllib.parse import unquote

from flask import Blueprint, render_template, request
from flask.typing import ResponseReturnValue

guarded = Blueprint("guarded", __name__)


@guarded.get("/dashboard/")
@guarded.get("/dashboard/<any(finance, payroll):section>")
def dashboard(section: str = "") -> ResponseReturnValue:
    groups = [unquote(group) for group in request.headers["x-groups"].split(",")]
    name = unquote(request.headers["x-name"])
    return render_template("dashboard.html", name=name, groups=groups, section=section)


@guarded.get("/backups")
def backups() -> ResponseReturnValue:
    return {name: unquote(request.headers[f"x-{name}"]) for name in ("client", "team")}
