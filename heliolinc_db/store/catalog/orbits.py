"""The catalogue of known orbits: its versions, its rows, and the cache of propagated states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out

BLOCK_ORBITS = 1 << 15
IDENTIFYING = ("designation", "packed_primary_provisional_designation")


class Version(NamedTuple):
    number: int
    n_orbits: int
    n_rejects: int
    epoch_mjd: float
    matched_tracklet_id: int
    matched_revision: int


class Source(NamedTuple):
    source: str
    format: str
    sha256: str
    n_orbits: int
    n_rejects: int


def current_version(connection: Connection) -> Version | None:
    row = connection.execute(
        "SELECT catalog_version, n_orbits, n_rejects, epoch_mjd, matched_tracklet_id,"
        " matched_revision FROM catalog_versions ORDER BY 1 DESC LIMIT 1"
    ).fetchone()
    return Version(*row) if row else None


def read_checksums(connection: Connection, version: Version) -> list[str]:
    query = "SELECT sha256 FROM catalog_sources WHERE catalog_version = %s ORDER BY position"
    return [checksum for (checksum,) in connection.execute(query, [version.number])]


def replace_catalog(
    connection: Connection,
    orbits: NDArray[np.void],
    sources: Sequence[Source],
    rejects: Sequence[tuple[str, int, str, str]],
    *,
    add: bool,
) -> Version:
    """Make a new version in one transaction. Readers see the old one until it commits.

    With `add`, the old version's other objects stay. A reject is its source, line, reason and text.
    """
    with connection.transaction():
        old = current_version(connection)
        connection.execute(
            "INSERT INTO lapsed_attributions SELECT tracklet_id, lunation FROM attributions"
            " WHERE NOT ambiguous AND EXISTS (SELECT FROM runs"
            "     WHERE parameters->'settings'->>'unknown_only' = 'true') ON CONFLICT DO NOTHING"
        )
        for table in ("attributions", "catalog_cache", "catalog_rejects"):
            connection.execute(f"DELETE FROM {table}")
        if add:
            _delete_superseded(connection, orbits)
        else:
            connection.execute("DELETE FROM mpc_orbits")
        first_id = scalar(connection, "SELECT coalesce(max(id), 0) + 1 FROM mpc_orbits")
        copy_in(
            connection, "mpc_orbits", {"id": first_id + np.arange(len(orbits)), **_columns(orbits)}
        )
        number = old.number + 1 if old else 1
        connection.execute(
            "INSERT INTO catalog_versions (catalog_version, n_orbits, n_rejects, epoch_mjd)"
            " SELECT %s, count(*), %s, percentile_disc(0.5) WITHIN GROUP (ORDER BY epoch_mjd)"
            " FROM mpc_orbits",
            [number, len(rejects)],
        )
        if add:
            connection.execute(
                "INSERT INTO catalog_sources"
                " SELECT %s, position, source, format, sha256, n_orbits, n_rejects"
                " FROM catalog_sources WHERE catalog_version = %s",
                [number, number - 1],
            )
        earlier = len(read_checksums(connection, old)) if old and add else 0
        placed = [(position, *source) for position, source in enumerate(sources, earlier + 1)]
        for table, rows in (("catalog_sources", placed), ("catalog_rejects", rejects)):
            with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row((number, *row))
        version = current_version(connection)
    # A daily reload would otherwise leave a dead copy of the catalogue behind each time.
    connection.execute(f"{'VACUUM ' if old else ''}ANALYZE mpc_orbits, attributions, catalog_cache")
    assert version is not None
    return version


def _columns(orbits: NDArray[np.void]) -> Mapping[str, Any]:
    """An integer of -1 stands for NULL."""
    return {
        name: np.ma.masked_less(orbits[name], 0) if orbits.dtype[name].kind == "i" else orbits[name]
        for name in orbits.dtype.names or ()
    }


def designations_of(orbits: NDArray[np.void]) -> NDArray[np.bytes_]:
    """Those under which another list may have these objects, numbered or not."""
    names = np.concatenate([orbits[column] for column in IDENTIFYING])
    return names[names != b""]


def _delete_superseded(connection: Connection, orbits: NDArray[np.void]) -> None:
    names = b",".join(designations_of(orbits).tolist()).decode()
    for column in IDENTIFYING:
        connection.execute(
            f"DELETE FROM mpc_orbits WHERE {column} IN (SELECT unnest(string_to_array(%s, ',')))",
            [names],
        )


def block_numbers(connection: Connection, after_id: int = 0) -> range:
    query = "SELECT min(id), max(id) FROM mpc_orbits WHERE id > %s"
    low, high = connection.execute(query, [after_id]).fetchall()[0]
    return range(low // BLOCK_ORBITS, high // BLOCK_ORBITS + 1) if low is not None else range(0)


def read_block(
    connection: Connection, block: int, dtype: np.dtype[np.void], after_id: int = 0
) -> NDArray[np.void]:
    first_id = max(block * BLOCK_ORBITS, after_id + 1)
    query = "SELECT * FROM mpc_orbits WHERE id >= %s AND id < %s ORDER BY id"
    return copy_out(connection, query, dtype, [first_id, (block + 1) * BLOCK_ORBITS])


def read_designated(
    connection: Connection, designations: Sequence[str], dtype: np.dtype[np.void]
) -> NDArray[np.void]:
    query = "SELECT * FROM mpc_orbits WHERE designation = ANY(%s::text[])"
    return copy_out(connection, query, dtype, [list(designations)])


def find_objects(connection: Connection, text: str, packed: str | None) -> list[tuple[str, str]]:
    """The packed and readable designation of each object that `text` may mean."""
    select = """
        SELECT designation, concat_ws(' ',
            CASE WHEN is_comet THEN permid ELSE '(' || permid || ')' END,
            CASE WHEN is_comet OR name IS NULL THEN unpacked_primary_provisional_designation END,
            name)
        FROM mpc_orbits WHERE
    """
    for condition in (
        "designation IN (%(text)s, %(packed)s)",
        "packed_primary_provisional_designation IN (%(text)s, %(packed)s)"
        " OR lower(%(text)s) IN (lower(name), lower(permid),"
        " lower(unpacked_primary_provisional_designation))",
    ):
        query = f"{select} {condition} ORDER BY id LIMIT 10"
        if found := connection.execute(query, {"text": text, "packed": packed}).fetchall():
            return found
    return []


def cached_lunations(connection: Connection, layout: str, n_blocks: int) -> list[int]:
    """Those that have every block. A job that was killed may have left fewer."""
    query = """
        SELECT lunation FROM catalog_cache WHERE layout = %s
        GROUP BY lunation HAVING count(*) = %s ORDER BY lunation
    """
    return [lunation for (lunation,) in connection.execute(query, [layout, n_blocks])]


def read_cached(connection: Connection, lunation: int, block: int) -> bytes | None:
    query = "SELECT orbits FROM catalog_cache WHERE lunation = %s AND block = %s"
    row = connection.execute(query, [lunation, block], binary=True).fetchone()
    return row[0] if row else None


def write_cached(
    connection: Connection, lunation: int, block: int, layout: str, orbits: bytes
) -> None:
    connection.execute(
        "INSERT INTO catalog_cache VALUES (%s, %s, %s, %b) ON CONFLICT (lunation, block)"
        " DO UPDATE SET layout = excluded.layout, orbits = excluded.orbits",
        [lunation, block, layout, orbits],
    )


def trim_cache(connection: Connection, kept_lunations: Sequence[int]) -> None:
    connection.execute(
        "DELETE FROM catalog_cache WHERE lunation <> ALL(%s::int[])", [list(kept_lunations)]
    )
