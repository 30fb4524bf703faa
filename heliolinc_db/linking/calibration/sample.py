"""Which observations a pilot link is given. The choice follows from the live data alone."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.sky.pixels import centres, coarsen

ORDER = 6  # of the pixels that a sample is made of: about a degree across
CENSUS = np.dtype([("station", "S4"), ("night", "i4"), ("pixel", "i8"), ("count", "i8")])
Census = NDArray[np.void]

# Our choices.
THIN_OBSERVATIONS = 2000  # A lunation with fewer is measured with the other thin ones of its year.
POOLED_LUNATIONS = 12
FEWEST_LINKAGES = 15  # of a pilot link; with fewer it looks for more evidence
_SAMPLE_OBSERVATIONS = 20_000  # some hundreds of linkages
_MOST_COUNTED = 2500  # in one pixel and night: a field with more is thinned
_FEWEST_NIGHTS = 2
_NIGHTS_GROWTH = 1.5
_COARSER = 2  # orders: an asteroid stays in such a pixel for about two weeks


def spans(lunations: NDArray[np.int32], counts: NDArray[np.int64]) -> list[NDArray[np.int32]]:
    """Lunations that are measured together."""
    thin = counts < THIN_OBSERVATIONS
    years = lunations // POOLED_LUNATIONS
    pools = [lunations[thin & (years == year)] for year in np.unique(years[thin])]
    return [lunation[None] for lunation in lunations[~thin]] + pools


def census_of(stored: NDArray[np.void]) -> Census:
    """The count for each station, night and pixel, in that order."""
    codes, station = np.unique(stored["station"].view(">u4"), return_inverse=True)
    first_night = stored["night"].min(initial=0)
    night = stored["night"] - first_night
    shape = len(codes), night.max(initial=0) + 1, 12 * 4**ORDER
    keys = np.ravel_multi_index((station, night, coarsen(stored["healpix"], ORDER)), shape)
    keys, counts = np.unique(keys, return_counts=True)
    station, night, pixel = np.unravel_index(keys, shape)
    census = np.empty(len(keys), CENSUS)
    census["station"] = codes.view("S4")[station]
    census["night"] = first_night + night
    census["pixel"] = pixel
    census["count"] = counts
    return census


def night_counts(n_nights: int) -> list[int]:
    """How many of the first nights to sample, in the order in which to try them.

    First 2, 3, 4, 6, 9, 13..., so that one more night seldom changes the sample. Then all, since
    the first nights of a survey may never return to a field.
    """
    if n_nights < _FEWEST_NIGHTS:
        return [0]
    count = _FEWEST_NIGHTS
    while int(count * _NIGHTS_GROWTH) <= n_nights:
        count = int(count * _NIGHTS_GROWTH)
    return sorted({count, n_nights})


def sampled_pixels(census: Census, station: bytes) -> NDArray[np.int64]:
    """A disc around the place where the most of a station's detections could be linked."""
    counts, own = np.minimum(census["count"], _MOST_COUNTED), census["station"] == station
    coarse = census["pixel"] >> 2 * _COARSER
    places, place = np.unique(coarse[own], return_inverse=True)
    nights, night = np.unique(census["night"][own], return_inverse=True)
    nightly = np.zeros((len(places), len(nights) + 2))
    np.add.at(nightly, (place, night), counts[own])
    # A place's fullest night links with nothing by itself, and its second makes only pairs.
    totals = np.sort(nightly, axis=1).cumsum(axis=1)
    best = places[np.lexsort(totals[:, :-4:-1].T)[-1]]
    inside = own & (coarse == best)
    middle = counts[inside] @ centres(census["pixel"][inside], ORDER)
    pixels, back = np.unique(census["pixel"], return_inverse=True)
    order = np.argsort(-centres(pixels, ORDER) @ middle, kind="stable")
    totals = np.cumsum(np.bincount(back, counts)[order])
    return np.sort(pixels[order[: np.searchsorted(totals, _SAMPLE_OBSERVATIONS) + 1]])
