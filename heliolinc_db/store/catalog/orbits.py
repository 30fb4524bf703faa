"""The catalogue of known orbits: its versions and its rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, is_among, pick
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

BLOCK_ORBITS = 1 << 15
IDENTIFYING = ("designation", "packed_primary_provisional_designation")


class Version(NamedTuple):
    number: int
    n_orbits: int
    n_rejects: int
    epoch_mjd: float
    matched_tracklet_id: int
    matched_revision: int
    matched_observation_id: int
    matched_orbit_id: int


_VERSION_COLUMNS = ", ".join(["catalog_version", *Version._fields[1:]])


class Source(NamedTuple):
    source: str
    format: str
    sha256: str
    n_orbits: int
    n_rejects: int


def current_version(connection: Connection) -> Version | None:
    row = connection.execute(
        f"SELECT {_VERSION_COLUMNS} FROM catalog_versions ORDER BY 1 DESC LIMIT 1"
    ).fetchone()
    return Version(*row) if row else None


def read_checksums(connection: Connection, version: Version) -> list[str]:
    query = "SELECT sha256 FROM catalog_sources WHERE catalog_version = %s ORDER BY position"
    return [checksum for (checksum,) in connection.execute(query, [version.number])]


def kept_orbit_id(connection: Connection, since_version: int) -> int:
    """The orbits with ids up to this are as they were in that version. 0: count on none."""
    query = """
        SELECT coalesce(min(kept_orbit_id), last_orbit_id()) FROM catalog_versions
        WHERE catalog_version > %s
    """
    return scalar(connection, query, [since_version])


def keep_unchanged(
    connection: Connection, orbits: NDArray[np.void], digests: Ints, *, add: bool
) -> NDArray[np.bool_]:
    """Delete the stored rows that these replace, and return which of these are not stored.

    With `add`, objects that they do not list stay.
    """
    stored = read_all(connection, np.dtype([("id", "i8"), ("digest", "i8")]))
    is_new = ~is_among(digests, stored["digest"])
    gone = stored["id"][~is_among(stored["digest"], digests)]
    if add:
        _delete_superseded(connection, pick(orbits, is_new))
    else:
        query = "DELETE FROM mpc_orbits WHERE id = ANY(%s::int[])"
        connection.execute(query, [array_literal(gone)])
    return is_new


def add_version(
    connection: Connection,
    orbits: NDArray[np.void],
    digests: Ints,
    sources: Sequence[Source],
    rejects: Sequence[tuple[str, int, str, str]],
    *,
    add: bool,
) -> Version:
    """Store the orbits that are new to it. A reject is its source, line, reason and text.

    Odds depend on the size of the catalogue, so if that changes by a tenth, no match is kept.
    Nor is any if most of its orbits are new.
    """
    old = current_version(connection)
    kept_id = scalar(connection, "SELECT last_orbit_id()")
    ids = kept_id + 1 + np.arange(len(orbits))
    copy_in(connection, "mpc_orbits", {"id": ids, "digest": digests, **_columns(orbits)})
    count, epoch_mjd = connection.execute(
        "SELECT count(*), percentile_disc(0.5) WITHIN GROUP (ORDER BY epoch_mjd) FROM mpc_orbits"
    ).fetchall()[0]
    version = Version(old.number + 1 if old else 1, count, len(rejects), epoch_mjd, 0, 0, 0, 0)
    is_alike = old and abs(count - old.n_orbits) <= count / 10 and 2 * len(orbits) <= count
    if old and is_alike and old.matched_orbit_id:
        matched_id = min(old.matched_orbit_id, kept_id)
        version = Version(*version[:4], *old[4:])._replace(matched_orbit_id=matched_id)
    connection.execute(
        f"INSERT INTO catalog_versions ({_VERSION_COLUMNS}, kept_orbit_id)"
        " VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s)",
        [*version, kept_id if version.matched_orbit_id else 0],
    )
    if add:
        connection.execute(
            "INSERT INTO catalog_sources"
            " SELECT %s, position, source, format, sha256, n_orbits, n_rejects"
            " FROM catalog_sources WHERE catalog_version = %s",
            [version.number, version.number - 1],
        )
    connection.execute("DELETE FROM catalog_rejects")
    earlier = len(read_checksums(connection, old)) if old and add else 0
    placed = [(position, *source) for position, source in enumerate(sources, earlier + 1)]
    for table, rows in (("catalog_sources", placed), ("catalog_rejects", rejects)):
        with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row((version.number, *row))
    return version


def tidy(connection: Connection, version: Version) -> None:
    """After a load. A daily one would otherwise leave dead rows behind each time."""
    if version.matched_orbit_id:
        connection.execute("VACUUM mpc_orbits")
    else:
        tables = "attributions, outweighed_attributions, detection_matches, position_spans"
        connection.execute("ANALYZE mpc_orbits")
        if version.number > 1:
            connection.execute(f"VACUUM mpc_orbits, {tables}")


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


def read_all(connection: Connection, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    return copy_out(connection, "SELECT * FROM mpc_orbits", dtype)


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
