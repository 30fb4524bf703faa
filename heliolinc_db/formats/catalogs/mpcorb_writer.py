"""Writes orbits in the layout of MPCORB.DAT."""

import math

from heliolinc_db.formats.linked import LinkedOrbit, fixed, linkage_name
from heliolinc_db.formats.mpc import designations
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.sky.constants import GM_SUN

_NEO = 2048
_FLAGS = {
    "atira": 1 | _NEO, "aten": 2 | _NEO, "apollo": 3 | _NEO, "amor": 4 | _NEO, "mars-crosser": 5,
    "trojan": 9, "centaur": 10, "neptune-trojan": 10, "tno": 10,
}  # fmt: skip


def mpcorb_line(orbit: LinkedOrbit) -> str | None:
    """None for a satellite, and for an orbit that is unbound or too nearly so for the columns.

    The layout's epoch is at 0h TT, so the mean anomaly is carried to the nearest midnight.
    """
    if orbit.bound_to or round(orbit.e, 7) >= 1:
        return None
    a_au = orbit.q_au / (1 - orbit.e)
    epoch = round(orbit.epoch_mjd_tdb)
    motion = math.degrees(math.sqrt(GM_SUN / a_au**3))
    anomaly = round(motion * (epoch - orbit.peri_mjd_tdb), 5) % 360
    known = orbit.known_object if len(orbit.known_object or "") in (5, 7) else None
    brightness = " " * 11 if orbit.h_mag is None else f"{orbit.h_mag:5.2f}  0.15"
    return (
        f"{known or linkage_name(orbit.linkage_id):7} {brightness} {_packed_date(epoch)} "
        f"{anomaly:9.5f}  {orbit.argperi_deg:9.5f}  {orbit.node_deg:9.5f}  {orbit.i_deg:9.5f}  "
        f"{orbit.e:9.7f} {motion:11.8f} {fixed(a_au, 11, 7):>11}{'':14}"
        f"{min(orbit.n_observations, 99_999):5} {orbit.n_apparitions:3} {_arc(orbit)} "
        f"{fixed(orbit.rms_arcsec, 4, 2):>4}{'':9}{'heliolinc':10} "
        f"{_FLAGS.get(orbit.orbit_class or '', 0):04X} {_readable(known, orbit.linkage_id):28}"
        f"{mjd_to_date(orbit.last_mjd_utc):%Y%m%d}"
    )


def _packed_date(mjd: int) -> str:
    date = mjd_to_date(mjd)
    digits = designations.BASE62
    return f"{digits[date.year // 100]}{date.year % 100:02}{digits[date.month]}{digits[date.day]}"


def _arc(orbit: LinkedOrbit) -> str:
    days = round(orbit.last_mjd_utc - orbit.first_mjd_utc)
    if orbit.n_apparitions == 1 and days < 10_000:
        return f"{days:4} days"
    return f"{mjd_to_date(orbit.first_mjd_utc).year}-{mjd_to_date(orbit.last_mjd_utc).year}"


def _readable(packed: str | None, linkage_id: int) -> str:
    if not packed or not designations.is_packed(packed):
        return f"{'':9}{packed or f'linkage {linkage_id}'}"
    name = designations.unpack(packed)
    return f"({name})".rjust(8) if name.isdigit() else f"{'':9}{name}"
