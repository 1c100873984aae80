"""The demo's made-up accounts. Their passwords are public: it prints them."""

from typing import NamedTuple

from pipe_service.directory import Directory, Job


class User(NamedTuple):
    username: str
    password: str
    groups: list[str]
    roles: dict[str, str]
    summary: str


USERS = [
    User(
        "alice",
        "wonderland",
        groups=["staff", "finance"],
        roles={"wiki": "editor", "reports": "analyst"},
        summary="may use every application",
    ),
    User(
        "bob",
        "builder",
        groups=["staff"],
        roles={"wiki": "reader"},
        summary="may use the wiki; Reports turns him away",
    ),
]

JOB_ID = "backup-job"
JOB_SECRET = "not-for-production"  # noqa: S105


def add_accounts(directory: Directory) -> None:
    for user in USERS:
        profile = {
            "name": f"{user.username.title()} Example",
            "email": f"{user.username}@example.com",
            "groups": user.groups,
        }
        directory.add_user(user.username, user.password, profile, user.roles)
    directory.add_job(JOB_ID, Job(team="operations", scopes=["wiki:read", "reports:read"]))


def curl_example(origin: str) -> str:
    return f"""\
token=$(curl -s -u {JOB_ID}:{JOB_SECRET} -d grant_type=client_credentials \\
  {origin}/oidc/token | sed -E 's/.*"access_token":"([^"]+)".*/\\1/')
curl -H "Authorization: Bearer $token" {origin}/api/whoami"""


def guard_example(origin: str) -> str:
    return f"""\
token=$(curl -s -u {JOB_ID}:{JOB_SECRET} -d grant_type=client_credentials \\
  -d resource={origin}/backups \\
  {origin}/oidc/token | sed -E 's/.*"access_token":"([^"]+)".*/\\1/')
curl -H "Authorization: Bearer $token" {origin}/backups"""
