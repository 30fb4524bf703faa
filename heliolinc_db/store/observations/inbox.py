"""The files that the nightly job has dealt with."""

from heliolinc_db.store.core.connection import Connection


def stored_stamps(connection: Connection) -> dict[str, tuple[int, int]]:
    rows = connection.execute("SELECT path, size_bytes, modified_ns FROM inbox")
    return {path: (size, modified) for path, size, modified in rows}


def record_stamp(connection: Connection, path: str, stamp: tuple[int, int]) -> None:
    connection.execute(
        "INSERT INTO inbox VALUES (%s, %s, %s) ON CONFLICT (path) DO UPDATE"
        " SET size_bytes = excluded.size_bytes, modified_ns = excluded.modified_ns",
        [path, *stamp],
    )
