"""A ROS 2 bag's .db3 file."""

import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from livoxd.files.recordings.bags.records import MAX_RECORD_BYTES, Record
from livoxd.files.recordings.damage import Damage

MOST_ROWS = 1 << 32
OVERSHOOT = 32  # the search for sound rows passes them by no more than one part in so many of those lost


class NeverBegun(ValueError):
    """The recorder had opened the file, but not yet written its tables."""


class SqliteFile:
    ros1 = False

    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        self._uri, self.cut_off = f"{path.resolve().as_uri()}?immutable=1", False
        self.damage = Damage("message")
        journal = path.with_name(f"{path.name}-wal")
        if journal.is_file() and journal.stat().st_size:
            # The last messages before a power loss are in there. SQLite writes as it recovers them.
            copy = shutil.copyfile(path, scratch())
            shutil.copyfile(journal, f"{copy}-wal")
            self._uri = copy.as_uri()
        with closing(self._connect()) as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
            if not {("topics",), ("messages",)} <= set(tables):
                raise NeverBegun("it is a database with no tables of topics and messages")
            rows = database.execute("SELECT id, name, type FROM topics").fetchall()
        self._ids = [(number, str(name)) for number, name, _ in rows]
        self.types = {str(name): str(kind) for _, name, kind in rows}

    def records(self, topic: str) -> Iterator[Record]:
        numbers = [number for number, name in self._ids if name == topic]
        # The plus keeps SQLite off any index, so that it reads in the order of writing.
        marks = ", ".join("?" * len(numbers))
        query = f"SELECT rowid, timestamp, data FROM messages WHERE rowid >= ? AND +topic_id IN ({marks})"
        with closing(self._connect()) as database:
            try:
                last = database.execute("SELECT max(rowid) FROM messages").fetchone()[0]
            except sqlite3.DatabaseError:
                last, self.cut_off = None, True
            sound = start = 1  # the first row that has not been read, and the one to try
            while start <= (last or MOST_ROWS):
                try:
                    for row, time_ns, data in database.execute(query, [start, *numbers]):
                        if start > sound:
                            self.damage.add(sound, start)
                        sound = start = row + 1
                        yield Record(int(time_ns), bytes(memoryview(data)), row / last if last else 0.0)
                    break
                except sqlite3.DatabaseError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_CORRUPT:
                        raise
                    start += 1 + (start - sound) // OVERSHOOT
            self.cut_off |= start > sound

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._uri, uri=True, check_same_thread=False)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES)
        # Without this, SQLite refuses the whole of a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return database
