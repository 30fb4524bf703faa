"""Forced photometry and non-detections are never detections, in any format."""

import json

import pandas
import pytest

from heliolinc_db.errors import UserError
from tests.formats.tables.test_records import as_lines, as_parquet

RUBIN = {"diaSourceId": 7, "midpointMjdTai": 61029.2, "ra": 80.0, "dec": -20.0, "psfFlux": 5e3}
ZTF = {"candid": 7, "jd": 2461029.8, "ra": 80.0, "dec": 20.0, "fid": 2, "magpsf": 19.0}
PLAIN = {"obs_id": 7, "mjd_utc": 61029.2, "ra": 80.0, "dec": -20.0, "station": "X05"}
NOTHING = {"jd": 2461028.8, "fid": 1, "diffmaglim": 20.1}
FORCED, NOT_SEEN = "forced photometry", "non-detection"


def without_id(row, **more):
    return dict(list(row.items())[1:]) | more


def as_csv(rows):
    return pandas.DataFrame(rows, dtype=object).to_csv(index=False)


def as_flat_parquet(rows):
    names = {name: None for row in rows for name in row}
    return as_parquet([names | row for row in rows])


@pytest.mark.parametrize("write", [as_csv, as_lines, as_flat_parquet])
@pytest.mark.parametrize(
    ("detection", "other", "kind"),
    [
        (RUBIN, without_id(RUBIN, diaForcedSourceId=8), FORCED),
        (RUBIN | {"psfDiffFlux": 5e3}, without_id(RUBIN, psfDiffFlux=1.0), FORCED),
        (ZTF, without_id(ZTF, forcediffimflux=1.0), FORCED),
        (PLAIN | {"forced": False}, PLAIN | {"forced": True}, FORCED),
        (ZTF | {"diffmaglim": 20.5}, NOTHING, NOT_SEEN),
        (ZTF, NOTHING | {"magpsf": 20.1}, NOT_SEEN),
        (ZTF, NOTHING | {"ra": 80.0, "dec": 20.0}, NOT_SEEN),
        (ZTF | {"d:tag": "badquality"}, ZTF | {"d:tag": "upperlim"}, NOT_SEEN),
        (PLAIN | {"detected": 1}, PLAIN | {"detected": 0}, NOT_SEEN),
        (PLAIN | {"upper_limit": 21.5}, PLAIN | {"upper_limit": 1.0}, NOT_SEEN),
    ],
)
def test_only_the_detection_is_read(read, write, detection, other, kind):
    found = read(write([detection, other]), strict=True)
    assert ([row["obs_id"] for row in found.rows], found.skipped) == (["7"], {kind: 1})


@pytest.mark.parametrize("write", [as_lines, as_parquet])
def test_a_list_called_forced_does_not_make_its_row_so(read, write):
    assert len(read(write([PLAIN | {"forced": [{"flux": 1.0}]}]), strict=True).rows) == 1


@pytest.mark.parametrize("indent", [None, 1])
def test_of_a_light_curve_only_the_detections_are_read(read, indent):
    curve = {
        "objectId": "ZTF25a", "ra": 81.0, "dec": 21.0, "UTC": "2026-01-29 11:40:14",
        "sherlock": {"raDeg": 81.0, "decDeg": 21.0},
        "forcedphot": [without_id(ZTF)] * 2,
        "candidates": [NOTHING, ZTF, NOTHING],
    }  # fmt: skip
    found = read("\n".join([json.dumps(curve, indent=indent)] * 2), strict=True)
    assert [row["ra_deg"] for row in found.rows] == [80, 80]
    assert found.skipped == {FORCED: 4, NOT_SEEN: 4}


def test_a_light_curve_with_no_positions_does_not_lend_its_own(read):
    curve = PLAIN | {"alert": {"diaSourcesList": [{"midpointMjdTai": 61029.2, "psfFlux": 5e3}]}}
    with pytest.raises(UserError, match="holds no observations"):
        read(json.dumps(curve))


def test_kafkas_framing_is_known_under_any_name(read):
    with pytest.raises(UserError, match=r"Confluent wire format.*its id, 701"):
        read(b"\0" + (701).to_bytes(4) + bytes(range(2, 200)))
