"""Times as people write them, to and from MJDs in UTC. It imports nothing heavy."""

import re
from datetime import UTC, datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def mjd_of(moment: datetime) -> float:
    """One with no zone is in UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO) / timedelta(days=1)


def parse_time(text: str) -> float:
    """ISO 8601, an MJD or "now". Raises ValueError with the reason."""
    text = text.strip()
    if re.fullmatch(r"-?\d{1,7}(\.\d*)?", text):
        return float(text)
    try:
        return mjd_of(datetime.now(UTC) if text == "now" else datetime.fromisoformat(text))
    except ValueError:
        raise ValueError(
            f"{text!r} is not a time: write 2026-03-14, 2026-03-14T05:30:00 or an MJD"
        ) from None


def iso(mjd_utc: float, precision: str = "seconds") -> str:
    """Rounded to minutes, seconds or milliseconds."""
    half_unit = timedelta(**{precision: 0.5})
    moment = MJD_ZERO + timedelta(days=mjd_utc) + half_unit
    return moment.replace(tzinfo=None).isoformat(timespec=precision)
