"""An application's sessions. Tokens stay on the server; the browser's cookie holds only the id."""

import json
from pathlib import Path

from database import Database

from .provider import Tokens

SCHEMA = "CREATE TABLE IF NOT EXISTS sign_ins (sid TEXT PRIMARY KEY, tokens TEXT NOT NULL)"


class SignIns:
    """Keyed by the provider's session id, which is how front-channel logout names a session."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path, SCHEMA)

    def get(self, sid: str | None) -> Tokens | None:
        row = self._database.execute("SELECT tokens FROM sign_ins WHERE sid = ?", sid)
        return json.loads(row["tokens"]) if row else None

    def put(self, sid: str, tokens: Tokens) -> None:
        self._database.execute("REPLACE INTO sign_ins VALUES (?, ?)", sid, json.dumps(tokens))

    def delete(self, sid: str | None) -> None:
        self._database.execute("DELETE FROM sign_ins WHERE sid = ?", sid)
