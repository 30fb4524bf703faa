"""A card for each id in the report.

A page may have tens of thousands, so they are packed in compressed blocks. card.js unpacks one
block, and draws one card, when an id is opened. Only the featured cards are drawn here.
"""

import base64
import gzip
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import run_starts
from heliolinc_db.report.descriptions import Fields, Row, describe_body, kind_of
from heliolinc_db.report.figures import band_colour, track_and_residuals
from heliolinc_db.report.plot import text

_HUNDREDTHS = ("residual_ra_arcsec", "residual_dec_arcsec", "error_ra_arcsec", "error_dec_arcsec",
               "mag", "v_mag")  # fmt: skip
TRACK = np.dtype(
    [("key", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"), ("outlier", "?"),
     ("band", "S8"), *((name, "f4") for name in _HUNDREDTHS)]
)  # fmt: skip
"""An observation on a card. `key` is that of `tables.card_key`."""
_BLOCK_CARDS = 500
_MOST_NAMES = 12  # of tracklets
_TRACK_STEPS = 300  # A place is rounded to no more than this share of its track's length.


class Card(NamedTuple):
    title: str
    fields: Fields


def card_of(body: Row, tracklet_names: list[str], alerts: list[Row]) -> Card:
    fields = [(label, words.replace("+/-", "±")) for label, words in describe_body(body)]
    if tracklet_names:
        more = len(tracklet_names) - _MOST_NAMES
        names = " ".join(tracklet_names[:_MOST_NAMES]) + f" and {more:,} more" * (more > 0)
        fields.append(("tracklets", names))
    return Card(
        f"{kind_of(body).capitalize()} {body['linkage_id']}", fields + _alert_fields(alerts)
    )


def card_of_tracklet(tracklet: Row, alerts: list[Row]) -> Card:
    fields = [
        (name, str(tracklet[name])) for name in ("station", "night", "fate") if tracklet[name]
    ]
    return Card(f"Tracklet {tracklet['tracklet_id']}", fields + _alert_fields(alerts))


def _alert_fields(alerts: list[Row]) -> Fields:
    return [(f"alert {alert['alert_id']}", alert["message"]) for alert in alerts]


def card_html(card: Card, observations: list[Row]) -> str:
    fields = "".join(
        f"<div><dt>{text(label)}</dt><dd>{text(words)}</dd></div>" for label, words in card.fields
    )
    picture = track_and_residuals("Track", observations)
    return f"<article><h3>{text(card.title)}</h3><dl>{fields}</dl>{picture}</article>"


def packed_cards(cards: dict[int, Card], tracks: NDArray[np.void]) -> str:
    """`tracks` are in order of key and time. A card may have none."""
    return "\n".join(_blocks(cards, tracks))


def _blocks(cards: dict[int, Card], tracks: NDArray[np.void]) -> Iterator[str]:
    ordered = sorted(cards)
    track_keys = np.ascontiguousarray(tracks["key"])
    for start in range(0, len(ordered), _BLOCK_CARDS):
        keys = ordered[start : start + _BLOCK_CARDS]
        bounds = np.searchsorted(track_keys, [*keys, keys[-1] + 1])
        block = {
            "keys": keys,
            "cards": [cards[key] for key in keys],
            "starts": (bounds - bounds[0]).tolist(),
            **_columns(tracks[bounds[0] : bounds[-1]]),
        }
        packed = gzip.compress(json.dumps(block, separators=(",", ":")).encode(), 6, mtime=0)
        content = base64.b64encode(packed).decode()
        yield f'<script type="application/gzip" data-first="{keys[0]}">{content}</script>'


def _columns(tracks: NDArray[np.void]) -> dict[str, Any]:
    """As small whole numbers, which compress well. Times and places are steps from the last."""
    if not len(tracks):
        return {}
    starts = run_starts(tracks["key"])
    spans = (
        np.maximum.reduceat(values, starts[:-1]) - np.minimum.reduceat(values, starts[:-1])
        for values in (tracks["ra_deg"], (tracks["ra_deg"] + 180) % 360, tracks["dec_deg"])
    )
    ra_span, turned_span, dec_span = spans
    span = np.maximum(np.minimum(ra_span, turned_span), dec_span).clip(1e-4)
    decimals = np.repeat(np.ceil(np.log10(_TRACK_STEPS / span)), np.diff(starts))
    stepped = {
        "minutes": tracks["mjd_utc"] * 1440,
        "ra": tracks["ra_deg"] * 10**decimals,
        "dec": tracks["dec_deg"] * 10**decimals,
    }
    codes, band = np.unique(tracks["band"], return_inverse=True)
    bands = [code.decode(errors="replace") for code in codes]
    return {
        **{name: _whole(np.diff(values.round(), prepend=0)) for name, values in stepped.items()},
        **{name: _whole(100 * tracks[name]) for name in _HUNDREDTHS},
        "decimals": _whole(decimals),
        "outlier": _whole(tracks["outlier"].astype(float)),
        "band": band.tolist(),
        "bands": [(name, band_colour(name)) for name in bands],
    }


def _whole(values: NDArray[np.floating]) -> list[int | None]:
    is_missing = ~np.isfinite(values)
    rounded = np.where(is_missing, 0, values).round().astype(np.int64)
    return np.ma.masked_array(rounded, is_missing).tolist()
