"""Pictures of the survey itself: its recent nights, and its detection efficiency."""

from collections import Counter

import numpy as np

from heliolinc_db.report.figures import BLUE, ORANGE, SERIES_COLOURS, Row, column
from heliolinc_db.report.plot import INK, Axis, Plot, side_by_side

MOST_SERIES = 6  # stations and bands in a plot of efficiency
_TITLES = {"catalogue": "Of catalogue objects", "linkages": "Of linkages"}


def recent_nights(nights: list[Row]) -> str:
    night = column(nights, "night")
    x = Axis("night", night.min() - 0.8, night.max() + 0.8, dated=True)

    def counts(title: str, series: dict[str, tuple[str, str]]) -> Plot:
        values = [column(nights, name) for name, _ in series.values()]
        plot = Plot(title, x, Axis("", 0, 1.05 * max(np.max(values), 5)), 366, 260)
        for label, heights in zip(series, values, strict=True):
            plot.key[label] = colour = series[label][1]
            plot.bars(night, heights, colour, 0.4 if colour == INK else 1)
        return plot

    rms = column(nights, "rms_arcsec")
    y = Axis("rms, arcsec", 0, 1.15 * max(np.nan_to_num(rms).max(), 0.05))
    residuals = Plot("Residuals", x, y, 366, 260)
    residuals.dots(night, rms, BLUE, 7)
    plots = [
        counts("Observations", {"all": ("n_observations", INK), "linked": ("n_linked", BLUE)}),
        counts("Linkages", {"seen": ("n_seen", BLUE), "first seen": ("n_first_seen", ORANGE)}),
        residuals,
    ]
    return side_by_side("Observations, linkages and residuals, night by night", plots)


def efficiency(bins: list[Row]) -> str:
    """A plot for each `sample` that has any, with a line for each station's band."""
    sizes: Counter[str] = Counter()
    for row in bins:
        sizes[row["series"]] += row["n_expected"]
    colours = dict(zip(dict(sizes.most_common(MOST_SERIES)), SERIES_COLOURS, strict=False))
    mags = column(bins, "mag")
    x = Axis("predicted magnitude", mags.min() - 0.5, mags.max() + 0.5)
    samples = [sample for sample in _TITLES if any(row["sample"] == sample for row in bins)]
    plots = []
    for sample in samples:
        y = Axis("share detected", -0.03, 1.03)
        plots.append(plot := Plot(_TITLES[sample], x, y, 1100 // len(samples), 320))
        for series, colour in colours.items():
            rows = [row for row in bins if (row["sample"], row["series"]) == (sample, series)]
            mag, n, k = (column(rows, name) for name in ("mag", "n_expected", "n_detected"))
            sigma = np.sqrt((k + 1) * (n - k + 1) / (n + 3)) / (n + 2)  # of the beta distribution
            plot.line(mag, k / n, colour)
            plot.error_bars(mag, k / n, sigma, colour)
            plot.dots(mag, k / n, colour, 6)
            plot.key |= {series: colour} if rows else {}
    return side_by_side("Detection efficiency against magnitude", plots)
