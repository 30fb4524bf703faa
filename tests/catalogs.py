"""Catalogue files for the tests, and the truth about what was matched to them."""

import datetime
import math

import numpy as np
from scipy.spatial import KDTree

from heliolinc_db.formats.mpc.designations import BASE62
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.sky.planets import planets_between

GAUSS_DEG_PER_DAY = 0.9856076686
HEADER = "ORBITS FOR A TEST\n\nSome prose.\n\nDes'n     H     G   Epoch\n\n" + "-" * 160 + "\n"


def orbit_line(
    designation, *, epoch=60800, mean=10.0, peri=20.0, node=30.0, i=5.0, e=0.1, a=2.5, h=17.0,
    u="0", nopp=5, arc="2010-2025", title="", last="20250301",
):  # fmt: skip
    date = datetime.date(1858, 11, 17) + datetime.timedelta(epoch)
    packed = f"{BASE62[date.year // 100]}{date:%y}{BASE62[date.month]}{BASE62[date.day]}"
    line = (
        f"{designation:7} {h:5.2f}  0.15 {packed} {mean:9.5f}  {peri:9.5f}  {node:9.5f}  {i:9.5f}  "
        f"{e:9.7f} {GAUSS_DEG_PER_DAY / math.sqrt(a**3):11.8f} {a:11.7f}  {u} TEST        100 "
        f"{nopp:3} {arc:>9} 0.40"
    )
    return f"{line:166}{title:28}{last}"


def elements_at(bodies, epoch):
    """The arguments of `orbit_line` for each BODY, carried to the epoch."""
    times = [epoch, *bodies["epoch_mjd_tdb"]]
    planets = planets_between(min(times), max(times))
    states, _ = propagate(planets, bodies["state"], bodies["epoch_mjd_tdb"], epoch)
    columns = {"mean": "mean_anomaly_deg", "peri": "argperi_deg", "node": "node_deg", "i": "i_deg",
               "e": "e", "a": "a_au"}  # fmt: skip
    return [
        {"epoch": epoch, "h": h, **{key: row[name] for key, name in columns.items()}}
        for row, h in zip(elements_of(states, epoch), bodies["h_mag"], strict=True)
    ]


def write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def bodies_of(connection, query, detections):
    """For a query that gives a key and then a time and place, each key's true body."""
    rows = connection.execute(query).fetchall()
    truth = np.column_stack([detections[name] for name in ("mjd_utc", "ra_deg", "dec_deg")])
    _, nearest = KDTree(truth).query([row[1:] for row in rows])
    found = {}
    for row, body in zip(rows, detections["body"][nearest].tolist(), strict=True):
        found[row[0]] = body if found.get(row[0], body) == body else -1
    return found


def linkage_bodies(connection):
    """The body of the demo that each linkage is."""
    query = "SELECT linkage_id, mjd_utc, ra_deg, dec_deg FROM linkage_observations"
    return bodies_of(connection, query, demo_sky()[1])


def tracklet_bodies(connection, detections):
    query = """SELECT tracklet_id, mjd_utc, ra_deg, dec_deg
               FROM tracklet_observations JOIN observations USING (observation_id)"""
    return bodies_of(connection, query, detections)
