"""Which observations a pilot link is given. The choice follows from the live data alone."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.sky.pixels import centres

ORDER = 6  # of the pixels that a sample is made of: about a degree across
CENSUS = np.dtype([("station", "S4"), ("night", "i4"), ("pixel", "i8"), ("count", "i8")])
Census = NDArray[np.void]

# Our choices.
THIN_OBSERVATIONS = 2000  # A lunation with fewer is measured with the other thin ones of its year.
POOLED_LUNATIONS = 12
_SAMPLE_OBSERVATIONS = 20_000  # some hundreds of linkages
_MOST_COUNTED = 2500  # in one pixel and night: a field with more is thinned
_FEWEST_NIGHTS = 3
_NIGHTS_GROWTH = 1.5
_COARSER = 2  # orders: an asteroid stays in such a pixel for about two weeks


def spans(lunations: NDArray[np.int32], counts: NDArray[np.int64]) -> list[NDArray[np.int32]]:
    """Lunations that are measured together."""
    thin = counts < THIN_OBSERVATIONS
    years = lunations // POOLED_LUNATIONS
    pools = [lunations[thin & (years == year)] for year in np.unique(years[thin])]
    return [lunation[None] for lunation in lunations[~thin]] + pools


def sampled_nights(census: Census) -> NDArray[np.int32]:
    """The first 3, 4, 6, 9, 13... nights, so that one more night seldom changes the sample."""
    nights, count = np.unique(census["night"]), _FEWEST_NIGHTS
    while int(count * _NIGHTS_GROWTH) <= len(nights):
        count = int(count * _NIGHTS_GROWTH)
    return nights[:count] if len(nights) >= _FEWEST_NIGHTS else nights[:0]


def sampled_pixels(census: Census, station: bytes) -> NDArray[np.int64]:
    """A disc around the place that a station saw most, and on most nights."""
    counts, own = np.minimum(census["count"], _MOST_COUNTED), census["station"] == station
    coarse = census["pixel"] >> 2 * _COARSER
    visited = np.unique(np.stack([coarse[own], census["night"][own]]), axis=1)[0]
    best = np.argmax(np.bincount(visited) * np.sqrt(np.bincount(coarse[own], counts[own])))
    inside = own & (coarse == best)
    middle = counts[inside] @ centres(census["pixel"][inside], ORDER)
    pixels, back = np.unique(census["pixel"], return_inverse=True)
    order = np.argsort(-centres(pixels, ORDER) @ middle, kind="stable")
    totals = np.cumsum(np.bincount(back, counts)[order])
    return np.sort(pixels[order[: np.searchsorted(totals, _SAMPLE_OBSERVATIONS) + 1]])
