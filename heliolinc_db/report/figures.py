"""The pictures of a report and of one linkage."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.satellites import NAMES as PLANETS
from heliolinc_db.report.plot import BOTTOM, INK, LEFT, RIGHT, TOP, Axis, Plot, side_by_side
from heliolinc_db.sky import directions

Floats = NDArray[np.float64]
Row = dict[str, Any]

BLUE, ORANGE, RED = "#3b82d6", "#e08a1e", "#e5484d"
FAMILIES = {
    "near-Earth": (RED, ("atira", "aten", "apollo", "amor")),
    "unbound": ("#d6409f", ("hyperbolic", "parabolic")),
    "satellites": ("#16a3c4", tuple(f"satellite of {planet}" for planet in PLANETS)),
    "distant": ("#8e6bdc", ("centaur", "neptune-trojan", "tno")),
    "near Jupiter": ("#1fa57f", ("trojan", "jupiter-coupled", "middle-other")),
    "Mars-crossing": (ORANGE, ("mars-crosser", "inner-other")),
    "main belt": (BLUE, ("main-belt",)),
}
"""Groups of orbit classes and their colours, the most interesting first."""
SERIES_COLOURS = (BLUE, ORANGE, "#1fa57f", RED, "#8e6bdc", "#16a3c4", "#d6409f", "#86a118",
                  "#b0703c", "#5b6ee8", "#f0703a", "#3fa845")  # fmt: skip
_ARROW_SHARE = 0.07  # of a panel's width, for the median rate; none is over 1.5 times that
_LARGEST_A_AU = 1000
_BAND_COLOURS = {
    "u": "#8e6bdc", "B": "#5b6ee8", "g": "#1fa57f", "V": "#86a118", "c": "#16a3c4", "r": RED,
    "R": "#f0703a", "o": ORANGE, "i": ORANGE, "z": "#b0703c", "y": "#d6409f",
}  # fmt: skip
_H_STEP = 0.5
_MAP_WIDTHS, _MAP_HEIGHTS = (400, 1020), (220, 620)  # pixels inside the frame, least and most


def column(rows: list[Row], name: str) -> Floats:
    """NaN where a row has no value."""
    return np.array([row.get(name) for row in rows], float)


def band_colour(band: str) -> str:
    """ADES puts a letter for the system before the filter's own."""
    return _BAND_COLOURS.get(band[-1:], BLUE)


def sky_map(linkages: list[Row], tracklets: list[Row]) -> str:
    """Where each linkage was seen, over the places of all tracklets."""
    ra, dec = (column(tracklets + linkages, name) for name in ("ra_deg", "dec_deg"))
    ra = _unwrapped(ra)
    plot = _fitted_map(ra, dec)
    ecliptic = directions.ra_dec_deg(
        directions.to_equatorial(directions.unit_vectors(np.arange(0.0, 360), np.zeros(360)))
    )
    turns = np.concatenate([ecliptic[0] + turn for turn in (-360, 0, 360)])
    plot.dots(ra[: len(tracklets)], dec[: len(tracklets)], INK, 3, 0.25)
    _dots_by_family(plot, linkages, ra[len(tracklets) :], dec[len(tracklets) :])
    plot.line(turns, np.tile(ecliptic[1], 3), "currentColor", dashed=True)
    return side_by_side("Linkages and tracklets on the sky", [plot])


def elements(linkages: list[Row]) -> str:
    """Eccentricity and inclination against semi-major axis, and the distribution of H."""
    bound = [row for row in linkages if 0 < (row["a_au"] or 0) < _LARGEST_A_AU]
    a, e, i = (column(bound, name) for name in ("a_au", "e", "i_deg"))
    x = Axis(
        "semi-major axis, au", a.min(initial=1) / 1.15, a.max(initial=5) * 1.15, logarithmic=True
    )
    shape = Plot("Eccentricity", x, Axis("e", 0, 1), 366, 350)
    tilt = Plot("Inclination", x, Axis("i, degrees", 0, i.max(initial=30) * 1.05), 366, 350)
    _dots_by_family(shape, bound, a, e)
    _dots_by_family(tilt, bound, a, i)
    limit = np.geomspace(1.3, max(x.end, 1.3), 60)
    shape.line(limit, 1 - 1.3 / limit, "currentColor", dashed=True)
    plots = [shape, tilt, _h_distribution(linkages)]
    return side_by_side("Eccentricity, inclination and the distribution of H", plots)


def _h_distribution(linkages: list[Row]) -> Plot:
    h_mag = column(linkages, "h_mag")
    known = h_mag[np.isfinite(h_mag)]
    low, high = (known.min(), known.max()) if len(known) else (10, 20)
    edges = np.arange(np.floor(low) - 1, high + 1.5, _H_STEP)
    most = max(np.histogram(known, edges)[0].max(), 3)
    y = Axis(f"linkages in each {_H_STEP} mag", 0.6, 1.5 * most, logarithmic=True)
    title = "Distribution of H" if len(known) else "No linkage has an H"
    plot = Plot(title, Axis("absolute magnitude H", edges[0], edges[-1]), y, 366, 350)
    for _, colour, chosen in by_family(linkages):
        counts = np.histogram(h_mag[chosen], edges)[0].clip(0.1)  # An empty bin is off the plot.
        plot.line(np.repeat(edges, 2)[1:-1], np.repeat(counts, 2), colour, 1.8)
    return plot


def three_panels(arrows: list[Row]) -> str:
    """After Holman et al. 2018, section 4.1. Rows are tracklets, each with its arrow."""

    def pairs(first: str, second: str) -> Floats:
        return np.column_stack([column(arrows, first), column(arrows, second)])

    sky = pairs("ra_deg", "dec_deg")
    sky_rates = pairs("ra_rate_deg_per_day", "dec_rate_deg_per_day")
    at_epoch = directions.to_ecliptic(
        directions.unit_vectors(*pairs("arrow_ra_deg", "arrow_dec_deg").T)
    )
    rates = pairs("lon_rate_rad_per_day", "lat_rate_rad_per_day")
    east, north = directions.east_north(at_epoch)
    when_seen = (
        at_epoch + (rates[:, :1] * east + rates[:, 1:] * north) * column(arrows, "days")[:, None]
    )
    panels = (
        ("1. Tracklets on the sky", sky, sky_rates),
        ("2. Seen from the Sun", np.column_stack(directions.ra_dec_deg(when_seen)), rates),
        ("3. Arrows at one time", np.column_stack(directions.ra_dec_deg(at_epoch)), rates),
    )
    ids = np.nan_to_num(column(arrows, "linkage_id"), nan=-1)
    plots = []
    for title, places, motion in panels:
        places[:, 0] = _unwrapped(places[:, 0])
        framed = places[ids >= 0]
        middle, spans = (framed.min(0) + framed.max(0)) / 2, 1.3 * np.ptp(framed, axis=0) + 0.02
        plot = Plot(title, *_sky_axes(middle, spans, ecliptic=places is not sky), 366, 350)
        step = motion / spans / [np.cos(np.radians(middle[1])), 1]
        speed = np.hypot(*step.T)[:, None]
        usual = max(float(np.median(speed[ids >= 0])), 1e-12)
        tips = places + _ARROW_SHARE * spans * step / np.maximum(speed / 1.5, usual)
        plot.arrows(places[ids < 0], tips[ids < 0], INK, 0.5)
        for number, linkage_id in enumerate(np.unique(ids[ids >= 0])):
            colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
            plot.arrows(places[ids == linkage_id], tips[ids == linkage_id], colour)
        plots.append(plot)
    return side_by_side("Tracklets become arrows, and those of one object coincide", plots)


def track_and_residuals(title: str, observations: list[Row]) -> str:
    """And the light curve, of observations in order of time. card.js draws the same."""
    ra, dec = _unwrapped(column(observations, "ra_deg")), column(observations, "dec_deg")
    outlier = column(observations, "outlier") > 0
    track = _sky_plot(title, ra, dec, 366, 250)
    track.line(ra, dec, "currentColor")
    track.dots(ra[:1], dec[:1], BLUE, 14, 0.3)
    track.dots(ra[~outlier], dec[~outlier], BLUE, 6)
    track.dots(ra[outlier], dec[outlier], RED, 6)

    days = column(observations, "mjd_utc") - observations[0]["mjd_utc"]
    offsets = [column(observations, f"residual_{axis}_arcsec") for axis in ("ra", "dec")]
    errors = [column(observations, f"error_{axis}_arcsec") for axis in ("ra", "dec")]
    reach = 1.1 * max(np.nan_to_num(np.abs(offsets) + np.nan_to_num(errors)).max(), 0.05)
    span = max(days.max(), 0.01)
    x = Axis("days since first seen", -0.05 * span, 1.05 * span)
    residuals = Plot("Residuals", x, Axis("arcsec", -reach, reach), 366, 250)
    residuals.key = {"RA": BLUE, "Dec": ORANGE}
    residuals.line([x.start, x.end], [0, 0], "currentColor")
    for offset, error, colour in zip(offsets, errors, (BLUE, ORANGE), strict=True):
        residuals.error_bars(days, offset, error, colour)
        residuals.dots(days[outlier], offset[outlier], RED, 10)
        residuals.dots(days, offset, colour, 5)
    kept = [row for row in observations if not row["outlier"]]
    plots = [track, residuals, _light_curve(kept, days[~outlier], x)]
    return side_by_side(f"{title}: its track, residuals and light curve", plots)


def _light_curve(observations: list[Row], days: Floats, x: Axis) -> Plot:
    mags, predicted = column(observations, "mag"), column(observations, "v_mag")
    if not np.isfinite(mags).any():
        return Plot("No magnitudes were measured", x, Axis("magnitude", 25, 15), 366, 250)
    both = np.append(mags, predicted)
    y = Axis("magnitude", np.nanmax(both) + 0.2, np.nanmin(both) - 0.2)
    plot = Plot("Light curve", x, y, 366, 250)
    plot.line(days, predicted, "currentColor", dashed=True)
    bands = np.array([row.get("band") or "" for row in observations])
    for band in dict.fromkeys(bands[np.isfinite(mags)].tolist()):
        plot.key[band] = band_colour(band)
        plot.dots(days[bands == band], mags[bands == band], plot.key[band], 6)
    return plot


def by_family(linkages: list[Row]) -> Iterator[tuple[str, str, NDArray[np.bool_]]]:
    """The name and colour of each family that is present, and which linkages are in it."""
    classes = np.array([row["orbit_class"] or "" for row in linkages], str)
    for name, (colour, members) in FAMILIES.items():
        if (chosen := np.isin(classes, members)).any():
            yield name, colour, chosen


def _dots_by_family(plot: Plot, linkages: list[Row], x: Floats, y: Floats) -> None:
    """The largest family lies lowest, and has the smallest dots."""
    for _, colour, chosen in sorted(by_family(linkages), key=lambda family: -family[2].sum()):
        size = float(np.clip(7 - 1.3 * np.log10(chosen.sum()), 1.5, 5.5))
        plot.dots(x[chosen], y[chosen], colour, round(size, 1), 0.85)


def _unwrapped(longitude_deg: Floats) -> Floats:
    """Longitudes that run on past 360, so that the plot is cut at the widest gap."""
    ordered = np.sort(longitude_deg)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    return np.where(longitude_deg < ordered[gaps.argmax()], longitude_deg + 360, longitude_deg)


def _fitted_map(ra: Floats, dec: Floats) -> Plot:
    """The axes span the data. The frame takes the field's shape, unless that is very narrow."""
    middle = np.array([ra.min() + ra.max(), dec.min() + dec.max()]) / 2
    spans = 1.06 * np.maximum([np.ptp(ra), np.ptp(dec)], 0.01)
    shape = spans[0] * np.cos(np.radians(middle[1])) / spans[1]
    height = np.clip(_MAP_WIDTHS[1] / shape, *_MAP_HEIGHTS)
    width = np.clip(height * shape, *_MAP_WIDTHS)
    size = round(width) + LEFT + RIGHT, round(height) + TOP + BOTTOM
    return Plot("", *_sky_axes(middle, spans), *size)


def _sky_plot(title: str, ra: Floats, dec: Floats, width: int, height: int) -> Plot:
    """A degree is as long both ways, unless the sphere is too small."""
    middle = np.array([ra.min() + ra.max(), dec.min() + dec.max()]) / 2
    aspect = (width - LEFT - RIGHT) / (height - TOP - BOTTOM) / np.cos(np.radians(middle[1]))
    span = 1.16 * max(np.ptp(dec), np.ptp(ra) / aspect, 1e-3)
    return Plot(title, *_sky_axes(middle, np.array([span * aspect, span])), width, height)


def _sky_axes(middle: Floats, spans: Floats, *, ecliptic: bool = False) -> tuple[Axis, Axis]:
    """East is to the left."""
    half = np.minimum(spans / 2, 180)
    (west, south), (east, north) = middle - half, middle + half
    lon, lat = ("ecliptic longitude", "ecliptic latitude") if ecliptic else ("RA", "Dec")
    return (
        Axis(f"{lon}, degrees", east, west, period=360),
        Axis(f"{lat}, degrees", max(south, -90), min(north, 90)),
    )
