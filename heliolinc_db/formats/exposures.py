"""Turns the rows of any table into exposures: a time, a station, a footprint and a depth."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch, Columns, Reject
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.options import DEGREES_PER_UNIT, WIDEST_DEG, ExposureOptions
from heliolinc_db.formats.placing import Stations, station_rows
from heliolinc_db.formats.reading import MOST_LEADING_REJECTS, naming
from heliolinc_db.formats.stray_dates import StrayDates
from heliolinc_db.formats.tables import rows, times, trails
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import Layout
from heliolinc_db.formats.tables.names import CORNERS, SIZES
from heliolinc_db.progress import log
from heliolinc_db.ragged import Floats
from heliolinc_db.sky import footprints
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors

CORNER_COLUMNS = tuple(f"{name}_deg" for name in CORNERS)
RUBIN_RADIUS_DEG = 1.75  # A circle with the 9.6 square degrees of its camera.
_FAINTEST_MAG = 50  # Pipelines write 99, -999 or 0 for no limit.


def read_exposures(
    source: Source, pieces: Iterable[Cells | Batch], options: ExposureOptions, stations: Stations
) -> Iterator[Batch]:
    """Batches with the columns of the table exposures. A file of only bad lines is refused."""
    told = set()
    dates = StrayDates()
    first_reject = None
    n_rejects = 0
    is_useful = False
    with naming(source):
        for piece in pieces:
            if isinstance(piece, Batch):
                if len(piece):
                    raise ValueError("it holds observations, not exposures: give it to `ingest`")
                batch = piece
            else:
                batch = _interpret(piece, options)
                for note in _assumptions(piece.layout, options):
                    if note not in told:
                        log.warning("%s: %s", source.name, note)
                        told.add(note)
                _reject_unplaced(batch, stations)
            dates.add(batch)
            batch.rejects.sort(key=lambda reject: reject.line_number)
            first_reject = first_reject or next(iter(batch.rejects), None)
            n_rejects += len(batch.rejects)
            is_useful |= bool(len(batch)) or any(reject.values for reject in batch.rejects)
            if first_reject and options.strict:
                raise source.error(first_reject.reason, first_reject.line_number)
            if n_rejects > MOST_LEADING_REJECTS and not is_useful:
                break
            yield batch
    if first_reject and not is_useful:
        cause = f"{first_reject.reason}; no line could be read"
        raise source.error(cause, first_reject.line_number)
    dates.warn(source.name)


def _states_footprint(layout: Layout) -> bool:
    return bool(layout.places.keys() & {"radius", "ra1", "width"})


def _assumptions(layout: Layout, options: ExposureOptions) -> list[str]:
    notes = layout.notes + times.assumptions(layout, options)
    notes += [
        f"{layout.names[ours]} is read as degrees; if it is not, put its unit in its name"
        for ours in SIZES
        if ours in layout.places and ours not in layout.units
    ]
    if not (_states_footprint(layout) or options.radius_deg or options.size_deg):
        notes.append(
            f"it states no footprint, so each of Rubin's visits is a circle of {RUBIN_RADIUS_DEG} "
            "degrees in radius; --radius or --size gives another"
        )
    if "exposure_id" not in layout.places:
        notes.append("no column is known to be the exposure_id, so each one's MJD is its id")
    return notes


def _interpret(cells: Cells, options: ExposureOptions) -> Batch:
    layout = cells.layout
    exposure_s = trails.exposures(cells, options)
    mjd_utc = times.mid_exposure_utc(times.as_written(cells, options), exposure_s, layout, options)
    if "exposure_id" in cells.values:
        ids = rows.identifiers(cells, "exposure_id")
        cells.refuse(ids == b"", "exposure_id", "is no id")
    else:
        ids = np.strings.mod(b"%.6f", mjd_utc)
    limit = cells.numbers("limiting_mag")
    columns: Columns = {
        "line_number": cells.line_numbers,
        "exposure_id": ids,
        "mjd_utc": mjd_utc,
        "station": rows.station_codes(cells),
        "band": rows.bands(cells),
        "limiting_mag": np.where((limit > 0) & (limit < _FAINTEST_MAG), limit, np.nan),
        "exposure_s": exposure_s,
    }
    columns |= _footprints(cells, options)
    rejects = [
        Reject(int(cells.line_numbers[row]), reason, cells.row_text(row))
        for row, reason in cells.problems.items()
    ]
    kept = np.ones(len(cells), bool)
    kept[list(cells.problems)] = False
    return Batch(
        batches.take(columns, kept),
        rejects + cells.others.rejects,
        cells.others.skipped,
        used={ours: rows.described(layout, ours) for ours in layout.places},
        unused=layout.unused,
    )


def _point(cells: Cells, suffix: str, options: ExposureOptions) -> tuple[Floats, Floats]:
    """The centre or a corner. A corner that was computed from the centre may pass RA 0 or 360."""
    ra = rows.angles(cells, f"ra{suffix}", options.ra_unit)
    dec = rows.angles(cells, f"dec{suffix}", options.dec_unit)
    room = WIDEST_DEG if suffix else 0
    cells.refuse(abs(ra - 180) > 180 + room, f"ra{suffix}", "is not an RA from 0 to 360 degrees")
    cells.refuse(abs(dec) > 90, f"dec{suffix}", "is not a declination from -90 to +90 degrees")
    cells.refuse(np.isnan(ra) & ~np.isnan(dec), f"ra{suffix}", "is no RA")
    cells.refuse(np.isnan(dec) & ~np.isnan(ra), f"dec{suffix}", "is no declination")
    return np.clip(ra, -720, 720) % 360 % 360, np.clip(dec, -90, 90)


def _size(cells: Cells, ours: str) -> Floats:
    scale = DEGREES_PER_UNIT[cells.layout.units.get(ours, "deg")]
    size = np.clip(cells.numbers(ours), -1e30, 1e30) * scale
    if ours == "rotation":
        cells.refuse(abs(size) > 720, ours, "is not an angle in degrees")
    else:
        wrong = (size <= 0) | (size > WIDEST_DEG)
        cells.refuse(wrong, ours, f"is not a size from 0 to {WIDEST_DEG} degrees")
    return size


def _sizes(cells: Cells, options: ExposureOptions) -> list[Floats]:
    """Radius, width, height and rotation. The options stand in where a row states no size."""
    radius, width, height, rotation = (_size(cells, ours) for ours in SIZES)
    usual_radius = options.radius_deg
    if not (_states_footprint(cells.layout) or usual_radius or options.size_deg):
        if not cells.layout.is_rubin:
            raise ValueError(
                "no column gives a footprint: add radius_deg, or width_deg and height_deg, or the "
                "corners ra1_deg to dec4_deg; or give `exposures load` --radius or --size"
            )
        usual_radius = RUBIN_RADIUS_DEG
    unstated = np.isnan(radius) & np.isnan(width) & np.isnan(height)
    radius[unstated] = usual_radius or np.nan
    width[unstated], height[unstated] = options.size_deg or (np.nan, np.nan)
    return [radius, width, height, np.nan_to_num(rotation)]


def _footprints(cells: Cells, options: ExposureOptions) -> Columns:
    """Corners outrank a rectangle, and that a radius, which then is that of the farthest corner."""
    ra, dec = _point(cells, "", options)
    places = np.array([_point(cells, str(k), options) for k in range(1, 5)]).transpose(2, 0, 1)
    radius, width, height, rotation = _sizes(cells, options)
    is_missing = np.isnan(places[..., 0])
    has_corners = ~is_missing.all(axis=1)
    for k in range(4):
        cells.refuse(has_corners & is_missing[:, k], f"ra{k + 1}", "is no RA")
    cells.refuse(~has_corners & np.isnan(ra), "ra", "is no RA")
    is_rectangle = ~has_corners & ~np.isnan(width + height)
    is_polygon = has_corners | is_rectangle
    lacking = np.select([~np.isnan(width), ~np.isnan(height)], ["height", "width"], "radius")
    for row in np.flatnonzero(~is_polygon & np.isnan(radius)).tolist():
        cells.refuse_row(row, lacking[row] if lacking[row] in cells.values else "the footprint", "")
    turned = footprints.rectangles(unit_vectors(ra, dec), width, height, rotation)
    places[is_rectangle] = np.stack(ra_dec_deg(turned[is_rectangle]), axis=-1)
    order = footprints.order_around(unit_vectors(places[..., 0], places[..., 1]))
    places = np.take_along_axis(places, order[..., None], axis=1)
    corners = unit_vectors(places[..., 0], places[..., 1])
    ra, dec = np.where(np.isnan(ra), ra_dec_deg(corners.sum(axis=1)), (ra, dec))
    centres = unit_vectors(ra, dec)
    radius[is_polygon] = footprints.angle_deg(corners, centres[:, None]).max(axis=1)[is_polygon]
    depth = footprints.depth_deg(centres, centres, radius, footprints.edge_poles(corners))
    _refuse(cells, is_polygon & ~footprints.is_convex(corners), "do not make a convex figure")
    _refuse(cells, is_polygon & (radius > WIDEST_DEG), f"are over {WIDEST_DEG} degrees away")
    _refuse(cells, depth < 0, "do not surround the centre; --column ra= --column dec= leave it out")
    columns = {"ra_deg": ra, "dec_deg": dec, "radius_deg": radius}
    return columns | dict(zip(CORNER_COLUMNS, places.reshape(-1, 8).T, strict=True))


def _refuse(cells: Cells, wrong: NDArray[np.bool_], cause: str) -> None:
    for row in np.flatnonzero(wrong).tolist():
        cells.problems.setdefault(row, f"the corners {cause}")


def _reject_unplaced(batch: Batch, stations: Stations) -> None:
    """An exposure from an unknown station keeps its values, for another try."""
    columns = batch.columns
    codes = columns["station"]
    codes = np.where(station_rows(stations, codes) < 0, np.strings.upper(codes), codes)
    columns["station"] = codes
    found = station_rows(stations, codes)
    unplaced = (found < 0) | np.isnan(stations["longitude_deg"][found])
    for values, row in zip(
        batches.to_rows(batches.take(columns, unplaced)), found[unplaced], strict=True
    ):
        text = " ".join(f"{name}={values[name]}" for name in ("exposure_id", *batches.REQUIRED[1:]))
        if row < 0:
            cause = "is unknown: add it with `stations`, then run `ingest --retry`"
        else:
            cause = "has no fixed place, which an exposure needs"
        reason = f"station {values['station']} {cause}"
        waiting = {"exposure": values} if row < 0 else None
        batch.rejects.append(Reject(values["line_number"], reason, text, waiting))
    batch.columns = batches.take(columns, ~unplaced)
