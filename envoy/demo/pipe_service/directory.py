"""Who exists and what they may use. In your own service, this is LDAP or your user database."""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from werkzeug.security import check_password_hash, generate_password_hash

from database import Database

SCHEMA = """
CREATE TABLE IF NOT EXISTS users (
    subject       TEXT PRIMARY KEY,  -- unlike a user name, never changed and never used again
    username      TEXT NOT NULL UNIQUE COLLATE NOCASE,
    password_hash TEXT NOT NULL,     -- salted scrypt
    profile       TEXT NOT NULL      -- a JSON object
);
CREATE TABLE IF NOT EXISTS roles (
    subject   TEXT NOT NULL,
    client_id TEXT NOT NULL,
    role      TEXT NOT NULL,
    PRIMARY KEY (subject, client_id)
);
CREATE TABLE IF NOT EXISTS jobs (
    client_id TEXT PRIMARY KEY,
    team      TEXT NOT NULL,
    scope     TEXT NOT NULL
);
"""


class Job(NamedTuple):
    """A machine client."""

    team: str
    scopes: list[str]


class Directory:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, SCHEMA)
        self._decoy_hash = generate_password_hash(secrets.token_urlsafe())

    def authenticate(self, username: str, password: str) -> str | None:
        """The user's subject, if the password is right."""
        user = self._database.execute("SELECT * FROM users WHERE username = ?", username)
        # An unknown name costs a hash too, so that timing does not tell which names exist.
        right = check_password_hash(user["password_hash"] if user else self._decoy_hash, password)
        return user["subject"] if user and right else None

    def profile(self, subject: str) -> dict[str, Any] | None:
        user = self._database.execute("SELECT profile FROM users WHERE subject = ?", subject)
        return json.loads(user["profile"]) if user else None

    def role(self, subject: str, client_id: str) -> str | None:
        row = self._database.execute(
            "SELECT role FROM roles JOIN users USING (subject) WHERE subject = ? AND client_id = ?",
            subject,
            client_id,
        )
        return row["role"] if row else None

    def job(self, client_id: str) -> Job | None:
        row = self._database.execute("SELECT * FROM jobs WHERE client_id = ?", client_id)
        return Job(row["team"], row["scope"].split()) if row else None

    def add_user(
        self, username: str, password: str, profile: Mapping[str, object], roles: Mapping[str, str]
    ) -> None:
        """Adds a user with a role for each client id in `roles`, unless the name is taken."""
        subject = secrets.token_hex(8)
        user = (subject, username, generate_password_hash(password), json.dumps(profile))
        with self._database.transaction() as db:
            if db.execute("INSERT OR IGNORE INTO users VALUES (?, ?, ?, ?)", user).rowcount:
                rows = [(subject, client_id, role) for client_id, role in roles.items()]
                db.executemany("INSERT INTO roles VALUES (?, ?, ?)", rows)

    def add_job(self, client_id: str, job: Job) -> None:
        """Adds a machine client, unless it exists."""
        self._database.execute(
            "INSERT OR IGNORE INTO jobs VALUES (?, ?, ?)", client_id, job.team, " ".join(job.scopes)
        )
