"""Small files of made-up observations, and ways to read, compare and link them by hand."""

import functools

import numpy as np

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import OBSERVER, Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.reading import read_observations
from heliolinc_db.jobs.ingest.run import dry_run
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.stations import packaged_stations
from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.observations.stations import PLACE

GROUND = [
    "     ab12cd   C2024 03 01.25000 12 00 36.00 +10 30 00.0          19.5 VV     G96",
    "     ab12cd   C2024 03 01.26000 12 00 36.50 +10 30 03.6          19.6 VV     G96",
    "     K24E01A* B2024 03 02.12345623 59 59.999-00 00 36.00         21.25rX     024",
]
SATELLITE = [
    "     sat0001  S2024 03 03.50000 06 00 00.00 +45 00 00.0                L     C51",
    "     sat0001  s2024 03 03.50000 1 +  504.5000 - 5046.2500 + 4682.1250        C51",
]
ROVING = [
    "     rov0001  V2024 03 04.25000 18 00 00.00 -20 00 00.0          15.1 V      247",
    "     rov0001  v2024 03 04.25000 1 237.76000  +38.11000    617                247",
]
CSV = """obs_id,mjd_utc,ra_deg,dec_deg,mag,band,station,trksub
9223372036854775807,60370.25,180.15,10.5,19.5,V,G96,ab12cd
9007199254740993,60370.26,180.1521,10.501,19.6,V,G96,ab12cd
3,60371.125,359.9999,-0.01,,,024,
"""


def text(*lines):
    return "".join(f"{line}\n" for line in lines)


def changed(line, column, new):
    """The line with other characters from a column on, counted from 1."""
    return line[: column - 1] + new + line[column - 1 + len(new) :]


@functools.cache
def _stations():
    return np.array(sorted(one[:1] + one[2:] for one in packaged_stations()), PLACE)


def read_file(path, **options):
    """All of a file as one batch, with `rows` as dicts and its `format`."""
    whole, parts = Batch({}), []
    for source in inputs.sources(path):
        reading = read_observations(source, ReadOptions(**options), _stations())
        for batch in reading.batches:
            parts.append(batch.columns)
            whole.rejects += batch.rejects
            whole.skipped += batch.skipped
    whole.columns = batches.concatenate(parts)
    whole.rows, whole.format = batches.to_rows(whole.columns), reading.format
    return whole


def inspect_file(path, **options):
    """What a dry run finds in a file."""
    return dry_run([path], ReadOptions(**options), _stations())[0].contents


def values(batch, *left_out):
    """The rows, less their line numbers, rounded so that two spellings of a number compare."""
    return [
        {
            name: round(value, 9) if isinstance(value, float) else value
            for name, value in row.items()
            if name not in ("line_number", *left_out)
        }
        for row in batch.rows
    ]


def assert_same_places(first, second, seconds, arcsec, km=0.01):
    """Two lists of rows agree in station, time, direction and the observer's position."""
    assert [row["station"] for row in first] == [row["station"] for row in second]
    (time, ra, dec, *where), (time2, ra2, dec2, *where2) = (
        np.array(
            [[row.get(k) for row in rows] for k in ("mjd_utc", "ra_deg", "dec_deg", *OBSERVER)],
            float,
        )
        for rows in (first, second)
    )
    assert np.abs(time - time2).max() * 86400 <= seconds
    chord = np.linalg.norm(unit_vectors(ra, dec) - unit_vectors(ra2, dec2), axis=1)
    assert np.degrees(chord.max()) * 3600 <= arcsec
    np.testing.assert_allclose(where, where2, rtol=0, atol=km)


def rows_of(connection, query, *parameters):
    cursor = connection.execute(query, parameters or None)
    return [dict(zip([c.name for c in cursor.description], row, strict=True)) for row in cursor]


def in_play(connection):
    query = "observations WHERE observation_id NOT IN (SELECT observation_id FROM set_aside)"
    return scalar(connection, f"SELECT count(*) FROM {query}")


def link_by_hand(connection, linkage_id, where="true", *, rms_arcsec=0.1, chance=0.0, **orbit):
    """Make the observations that meet a condition a linkage, with a main-belt orbit by default."""
    run_id = scalar(
        connection,
        "INSERT INTO runs (status, preset, parameters, code_version, after_revision, revision)"
        " VALUES ('complete', '', '{}', '', 0, 0) RETURNING run_id",
    )
    connection.execute(
        f"""
        INSERT INTO cluster_members (cluster_id, observation_id, lunation, outlier)
        SELECT {linkage_id}, observation_id, lunation, false FROM observations WHERE {where};
        INSERT INTO linkages (linkage_id, cluster_id, created_run_id, updated_run_id,
            n_observations, n_nights, first_mjd_utc, last_mjd_utc, chi2, rms_arcsec, chance,
            stations)
        SELECT {linkage_id}, {linkage_id}, {run_id}, {run_id}, count(*), count(DISTINCT night),
               min(mjd_utc), max(mjd_utc), 1, {rms_arcsec}, {chance}, array_agg(DISTINCT station)
        FROM observations WHERE {where};
        INSERT INTO linkage_history (linkage_id, run_id, event)
        VALUES ({linkage_id}, {run_id}, 'created')
        """
    )
    orbit = {
        "linkage_id": linkage_id, "epoch_mjd_tdb": 60375.3, "a_au": 2.5, "q_au": 2.25, "e": 0.1,
        "i_deg": 5.0, "node_deg": 80.0, "argperi_deg": 70.0, "peri_mjd_tdb": 60300.0,
        "sigma_a_au": 0.01, "sigma_q_au": 0.01, "sigma_e": 0.01, "sigma_i_deg": 0.1, "h_mag": 18.0,
        "state": [1.0] * 6, "covariance": np.eye(6).tolist(),
    } | orbit  # fmt: skip
    marks = ", ".join(["%s"] * len(orbit))
    connection.execute(
        f"INSERT INTO orbits ({', '.join(orbit)}) VALUES ({marks})", [*orbit.values()]
    )
    return run_id


def ades_header(station):
    return f"""# observatory
! mpcCode {station}
# submitter
! name A. Observer <&>
# measurers
! name A. Observer
! name B. Measurer
# telescope
! design reflector
! aperture 1.5
! detector CCD
# software
# fundingSource None at all
"""
