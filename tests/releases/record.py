"""Records a release in a new folder: what it offers, and backups that it wrote.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/releases/record.py tests/releases/COMMIT

| file | holds |
|---|---|
| interface.txt | the lines of interface.py |
| survey.dump | a linked sky that has been through all that `record_survey` does |
| next-night.csv | the night that follows it |
| stuck.dump | only if the release cannot link the rest of a tracklet: the database after that |
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import interface
from psycopg import sql

from heliolinc_db.cli.main import main
from heliolinc_db.simulation.files import write_detections, write_truth
from heliolinc_db.simulation.survey import nightly_visits
from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.server.database import open_database
from tests.catalogs import elements_at, orbit_line, write_lines
from tests.skies import NIGHTS, simulate

NEUTRAL_FOLDER = "/data"
_TEXT_COLUMNS = """
SELECT table_name::text, column_name::text, data_type::text
FROM information_schema.columns JOIN information_schema.tables USING (table_schema, table_name)
WHERE table_schema = 'heliolinc' AND table_type = 'BASE TABLE' AND is_generated = 'NEVER'
  AND data_type IN ('text', 'json', 'jsonb')
"""


def run(database, *words):
    assert main(["--db", database.url(), *map(str, words)]) == 0, words


def back_up(database, scratch, path):
    """Stored paths are first moved out of the scratch folder."""
    move = "UPDATE {0} SET {1} = replace({1}::text, %s, %s)::{2} WHERE strpos({1}::text, %s) > 0"
    with database.connect() as connection:
        for table, column, kind in connection.execute(_TEXT_COLUMNS).fetchall():
            names = sql.Identifier(table), sql.Identifier(column), sql.SQL(kind)
            folders = [str(scratch), NEUTRAL_FOLDER, str(scratch)]
            connection.execute(sql.SQL(move).format(*names), folders)
    run(database, "db", "backup", path)
    path.chmod(0o644)


def with_errors(sky, ra_deg=0.0):
    """The sky with its errors understated, so that they are measured, and with an offset in RA."""
    detections = sky.detections.copy()
    detections["sigma_arcsec"] /= 3
    detections["ra_deg"] += ra_deg
    return replace(sky, detections=detections)


def record_survey(database, scratch, release):
    sky = simulate({"main-belt": 16, "tno": 2}, seed=1, false_per_visit=3)
    incoming = scratch / "incoming"
    incoming.mkdir()
    known = [
        orbit_line(f"{number:05d}", **elements)
        for number, elements in enumerate(elements_at(sky.bodies[:4], NIGHTS[0]), 1)
    ]
    damaged = known[0].replace("00001", "00009").replace("TEST", "")[:60]
    run(database, "catalog", "load", write_lines(scratch / "MPCORB.DAT", [*known, damaged]))
    for version in (with_errors(sky, ra_deg=1e-4), with_errors(sky)):  # The second corrects it.
        early = version.on(*NIGHTS[:3]).write(incoming / "early.csv")
        early.write_text(early.read_text() + "bad,60992.3,400,95,20,0.1,V,F51\n")
        run(database, "nightly", incoming, "--settle-seconds", 0)
    twice = simulate(4, nightly_visits(NIGHTS[1:3]), seed=3, false_per_visit=0)
    twice.write(incoming / "candidates.obs")
    mistake = simulate(3, nightly_visits([NIGHTS[0] + 1]), seed=2, false_per_visit=1)
    run(database, "ingest", mistake.write(scratch / "mistake.obs"))
    run(database, "withdraw", scratch / "mistake.obs")
    sky.on(NIGHTS[3]).write(incoming / "later.obs")
    run(database, "nightly", incoming, "--settle-seconds", 0)
    run(database, "null-run")
    with database.connect() as connection:
        unknown = "SELECT max(linkage_id) FROM linkages WHERE known_object IS NULL"
        run(database, "reject", scalar(connection, unknown), "--reason", "a ghost image")
    submitter = "--name", "A. Observer", "--email", "a@example.org"
    run(database, "export", *submitter, "--limit", 3, "--output", scratch / "links.json")
    write_truth(scratch / "truth.csv", sky.on(*NIGHTS[:4]).detections, sky.bodies)
    run(database, "evaluate", scratch / "truth.csv")
    run(database, "simulate", "--class", "main-belt", "--count", 5)
    run(database, "ephemerides", "--class", "tno", "--at", NIGHTS[4], "--store", "tonight")
    run(database, "neo-scores")
    back_up(database, scratch, release / "survey.dump")
    write_detections(release / "next-night.csv", sky.on(NIGHTS[4]).detections, 10_000)


def record_stuck(database, scratch, release):
    """One body, whose last tracklet is cut after its first detection."""
    sky = simulate(1, nightly_visits(NIGHTS[:4], per_night=4, gap_minutes=15), false_per_visit=0)
    lines = sky.write(scratch / "whole.obs").read_text().splitlines()
    run(database, "ingest", write_lines(scratch / "first.obs", lines[:-3]))
    run(database, "link")
    run(database, "ingest", write_lines(scratch / "rest.obs", lines[-3:]))
    if all(main(["--db", database.url(), "link"]) for _ in range(2)):
        back_up(database, scratch, release / "stuck.dump")


def record_interface(database, scratch, release):
    facts = [
        *interface.commands(),
        *interface.exit_codes(database.url(), scratch),
        *interface.python_names(),
        *interface.promised_sql(database.url()),
    ]
    write_lines(release / "interface.txt", facts)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for record in (record_interface, record_survey, record_stuck):
        with (
            tempfile.TemporaryDirectory() as files,
            tempfile.TemporaryDirectory() as server,
            open_database(server) as opened,
        ):
            record(opened, Path(files).resolve(), folder)
