"""The tables of a rosbag2 sqlite3 file."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from mapnav_ros.io.bags.storage import (
    BLOCK_BYTES,
    Block,
    Channel,
    Contents,
    Damage,
    Stored,
    is_latched,
)
from mapnav_ros.io.limits import MAX_IMAGE_BYTES

MAGIC = b"SQLite format 3\0"
PAGE_SIZE_AT, PAGE_COUNT_AT = slice(16, 18), slice(28, 32)
SOUND_ROW = (
    "typeof(topic_id) = 'integer' AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob' "
    f"AND length(data) <= {MAX_IMAGE_BYTES}"
)


def scan_sqlite(path: Path) -> Contents:
    """List a .db3 file. The messages' data is not read."""
    contents = Contents(damage="it is cut short" if _is_cut_short(path) else "")
    try:
        with _connect(path) as database:
            _scan_topics(database, contents)
            _scan_messages(database, path, contents)
    except Damage as damage:
        contents.damage = contents.damage or str(damage)
    return contents


def _scan_topics(database: sqlite3.Connection, contents: Contents) -> None:
    # A view by either name could run a query of the file's choosing, for ever.
    tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage")
    if not {("topics",), ("messages",)} <= set(tables):
        raise Damage("it is a database, but not a bag")
    # Bags from before Foxy have no column of QoS.
    for number, topic, kind, *columns in database.execute("SELECT id, name, type, * FROM topics"):
        latched = any(is_latched(str(column)) for column in columns)
        contents.channels[number] = Channel(str(topic), str(kind), False, latched)


def _scan_messages(database: sqlite3.Connection, path: Path, contents: Contents) -> None:
    rows: list[int] = []
    size = BLOCK_BYTES
    query = f"SELECT rowid, topic_id, timestamp, length(data) FROM messages WHERE {SOUND_ROW}"
    for row, channel, nanoseconds, length in database.execute(query + " ORDER BY rowid"):
        if size >= BLOCK_BYTES:
            rows, size = [row, row], 0  # the first and the last
            contents.blocks.append(Block(partial(_read_rows, path, rows)))
        rows[1], size = row, size + length
        contents.blocks[-1].note(channel, nanoseconds)


def _read_rows(path: Path, rows: list[int], wanted: Collection[int]) -> Iterator[Stored]:
    with _connect(path) as database:
        listing = database.execute(
            "SELECT rowid, timestamp, topic_id FROM messages "
            f"WHERE rowid BETWEEN ? AND ? AND {SOUND_ROW}",
            rows,
        )
        # One by one, since a cursor that meets damage also loses the row before it.
        for row, nanoseconds, channel in listing:
            if channel in wanted:
                query = database.execute("SELECT data FROM messages WHERE rowid = ?", (row,))
                for (data,) in query.fetchall():
                    yield Stored(nanoseconds, channel, data)


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    # Immutable leaves no file beside the bag, but would miss the log of a killed recorder.
    log = path.with_name(path.name + "-wal")
    mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as database:
            # Writes nothing. It makes SQLite read on in a file that is shorter than it claims.
            database.execute("PRAGMA writable_schema = ON")
            yield database
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise Damage(f"SQLite reports: {error}") from None


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(PAGE_COUNT_AT.stop)
    page_size, pages = (int.from_bytes(header[at], "big") for at in (PAGE_SIZE_AT, PAGE_COUNT_AT))
    return path.stat().st_size < (1 << 16 if page_size == 1 else page_size) * pages
