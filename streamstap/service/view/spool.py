"""What has been read of a file, kept on disk so that memory does not grow with the file's length."""

import pickle
import sqlite3
import threading
from typing import Any, Literal

from streamstap.model.errors import InputError

CACHE_KIB = 8192

Kind = Literal["cpi", "maps", "checkpoint"]

_SCHEMA = f"""
    PRAGMA temp_store = FILE;
    PRAGMA journal_mode = MEMORY;
    PRAGMA cache_size = -{CACHE_KIB};
    CREATE TABLE items (kind TEXT, stream INTEGER, cpi INTEGER, value BLOB, PRIMARY KEY (kind, stream, cpi));
    CREATE TABLE onsets (stream INTEGER, event INTEGER, cpi INTEGER, PRIMARY KEY (stream, event, cpi));
"""


class SpoolError(InputError):
    """The disk has refused a write. What was kept before may no longer be readable either."""


class Spool:
    """Values by stream and CPI number, for any thread.

    They lie in SQLite's temporary database. That file has no name, so it goes however the process ends, and
    it holds only what this process has pickled.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._database.executescript(_SCHEMA)

    def put(self, kind: Kind, stream: int, cpi: int, value: object) -> int:
        """Return the bytes that the value takes. Raises SpoolError if the disk is full."""
        pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._run("INSERT INTO items VALUES (?, ?, ?, ?)", kind, stream, cpi, pickled)
        return len(pickled)

    def get(self, kind: Kind, stream: int, first_cpi: int, last_cpi: int) -> list[Any]:
        """Return the values of those two CPIs and all between, in order."""
        query = "SELECT value FROM items WHERE kind = ? AND stream = ? AND cpi BETWEEN ? AND ? ORDER BY cpi"
        return [pickle.loads(value) for (value,) in self._run(query, kind, stream, first_cpi, last_cpi)]

    def put_onset(self, stream: int, event: int, cpi: int) -> None:
        self._run("INSERT INTO onsets VALUES (?, ?, ?)", stream, event, cpi)

    def next_onset(self, stream: int, event: int, after_cpi: int) -> int | None:
        """Return the next CPI at which an event starts. After its last onset comes its first."""
        query = "SELECT min(cpi) FROM onsets WHERE stream = ? AND event = ? AND cpi > ?"
        later, first = (self._run(query, stream, event, cpi)[0][0] for cpi in (after_cpi, -1))
        onset: int | None = first if later is None else later
        return onset

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def _run(self, statement: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self._database.execute(statement, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise SpoolError(
                f"cannot write the temporary file: {error}; set TMPDIR to a folder with more room"
            ) from None
