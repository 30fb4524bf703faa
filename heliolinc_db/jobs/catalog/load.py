"""Loading the catalogue of known orbits."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs.entries import ORBIT, from_replica
from heliolinc_db.formats.catalogs.reading import (
    STORED_LINE,
    Listing,
    collect,
    digest_of,
    read_catalog,
)
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.files.libraries import refused_if_out_of_memory
from heliolinc_db.jobs.catalog.match import attribute_tracklets, name_linkages
from heliolinc_db.jobs.followup.hazards import catalog_moids, fill_missing_hazards
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.cover import cover_catalog, cover_linkages
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, joined, pick
from heliolinc_db.store.catalog import attributions
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.replica import describe_replica, read_replica_orbits
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.workers import Workers

SHOWN_REJECTS = 5


@dataclass(frozen=True)
class CatalogSummary:
    version: int
    changed: bool  # False if these very sources were loaded already
    orbits: int  # in the catalogue now
    rejects: int
    replaced: int  # orbits in the version that this one replaced
    attributed: int  # tracklets
    renamed: int  # linkages


def load_catalog(
    connection: Connection,
    sources: Sequence[str | Path],
    *,
    add: bool = False,
    strict: bool = False,
    match: bool = True,
    wait: bool = True,
) -> CatalogSummary:
    """Replace the catalogue with these files or replicas' URLs, all at once or not at all.

    Rows that have not changed stay, with their positions and their matches.
    Where two list an object, the later one stands. With `add`, loaded objects that none lists stay.
    """
    with sole_writer(connection, wait=wait), Workers() as workers:
        stored = catalog.read_all(connection, STORED_LINE)
        read = [found for source in sources for found in _read(str(source), strict, stored)]
        version = old = catalog.current_version(connection)
        loaded = catalog.read_checksums(connection, old) if old else []
        checksums = [source.sha256 for source, _ in read]
        if version is None or checksums != (loaded[-len(checksums) :] if add else loaded):
            version = _store(connection, read, add)
        del read, stored
        fill_missing_hazards(connection, workers)
        if match:
            cover_catalog(Pool(connection, workers))
            cover_linkages(connection, workers)
        attributed = attribute_tracklets(Pool(connection, workers)) if match else 0
        renamed = name_linkages(connection, workers) if match else 0
    replaced = old.n_orbits if old and version is not old else 0
    counts = version.n_orbits, version.n_rejects, replaced, attributed, renamed
    return CatalogSummary(version.number, version is not old, *counts)


def _read(
    place: str, strict: bool, stored: NDArray[np.void]
) -> Iterator[tuple[catalog.Source, Listing]]:
    if place.startswith(("postgresql://", "postgres://")):
        name = describe_replica(place)
        rows = (
            (row.get("id") or number, row)
            for number, row in enumerate(read_replica_orbits(place), 1)
        )
        listing = Listing("replica", *collect(rows, from_replica, name, strict=strict))
        yield _described(
            name, hashlib.sha256(listing.orbits.view(np.uint8).data).hexdigest(), listing
        )
        return
    if "://" in place or "password=" in place:  # Quoting it could show a password.
        raise UserError("a source must be a file or a postgresql:// URL: download the file first")
    for path in files_under(place):
        for source in inputs.sources(path):
            with refused_if_out_of_memory(source.name):
                listing = read_catalog(source, strict=strict, stored=stored)
            yield _described(source.origin, source.sha256(), listing)


def _described(name: str, sha256: str, listing: Listing) -> tuple[catalog.Source, Listing]:
    for reject in listing.rejects[:SHOWN_REJECTS]:
        log.warning("%s, line %d: %s", reject.source, reject.line_number, reject.reason)
    return catalog.Source(
        name, listing.format, sha256, len(listing.orbits), len(listing.rejects)
    ), listing


def _store(
    connection: Connection, read: list[tuple[catalog.Source, Listing]], add: bool
) -> catalog.Version:
    orbits = read[0][1].orbits
    digests = _digests(read[0][1])
    for _, listing in read[1:]:
        later = catalog.designations_of(listing.orbits)
        superseded = np.any([np.isin(orbits[key], later) for key in catalog.IDENTIFYING], axis=0)
        orbits = joined([pick(orbits, ~superseded), listing.orbits], ORBIT)
        digests = np.append(digests[~superseded], _digests(listing))
    rejects = [reject for _, listing in read for reject in listing.rejects]
    with Progress("storing the catalogue"), connection.transaction():
        is_new = catalog.keep_unchanged(connection, orbits, digests, add=add)
        orbits = orbits if is_new.all() else pick(orbits, is_new)
        missing = np.flatnonzero(np.isnan(orbits["earth_moid"]))
        orbits["earth_moid"][missing] = catalog_moids(orbits, missing)
        sources = [source for source, _ in read]
        version = catalog.add_version(
            connection, orbits, digests[is_new], sources, rejects, add=add
        )
        if version.matched_orbit_id:
            attributions.forget_orbits_after(connection, version.matched_orbit_id)
        else:
            attributions.forget_everything(connection)
    catalog.tidy(connection, version)
    return version


def _digests(listing: Listing) -> Ints:
    """A hash of all that the source says of each orbit."""
    if listing.line_digests is not None:
        return listing.line_digests
    size = listing.orbits.itemsize
    octets = np.ascontiguousarray(listing.orbits).view(np.uint8).data
    starts = range(0, len(octets), size)
    return np.array([digest_of(octets[start : start + size]) for start in starts], np.int64)
