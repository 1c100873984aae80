"""Users' second factors. The provider has encrypted each, so this only keeps them."""

from pathlib import Path

from database import Database

SCHEMA = """
CREATE TABLE IF NOT EXISTS factors (
    subject TEXT NOT NULL,
    id      TEXT NOT NULL,
    data    TEXT NOT NULL,
    PRIMARY KEY (subject, id)
);
"""


class Factors:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, SCHEMA)

    def of(self, subject: str) -> list[dict[str, str]]:
        with self._database.transaction() as db:
            rows = db.execute("SELECT id, data FROM factors WHERE subject = ?", (subject,))
            return [dict(row) for row in rows]

    def save(self, subject: str, factor_id: str, data: str) -> None:
        self._database.execute("REPLACE INTO factors VALUES (?, ?, ?)", subject, factor_id, data)

    def delete(self, subject: str, factor_id: str) -> None:
        self._database.execute(
            "DELETE FROM factors WHERE subject = ? AND id = ?", subject, factor_id
        )
