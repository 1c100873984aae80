"""A SQLite file that many threads can use."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path


class Database:
    def __init__(self, path: Path, schema: str) -> None:
        self._path = path
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(schema)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits at the end of the block, or rolls back. No other transaction runs meanwhile."""
        with closing(sqlite3.connect(self._path)) as connection, connection:
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def execute(self, sql: str, *parameters: object) -> sqlite3.Row | None:
        """Runs one statement, and returns its first row."""
        with self.transaction() as connection:
            row: sqlite3.Row | None = connection.execute(sql, parameters).fetchone()
            return row
