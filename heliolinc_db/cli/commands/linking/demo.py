"""`demo`."""

import argparse
import os
import shlex
import shutil
import sys
from pathlib import Path

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import without_passwords
from heliolinc_db.progress import log
from heliolinc_db.terminal import printable
from heliolinc_db.wording import counted

QUERY = """SELECT linkage_id, orbit_class, ra_deg::numeric(8, 5), dec_deg::numeric(7, 5),
       v_mag::numeric(3, 1), sigma_major_arcsec::numeric(6, 2)
FROM linkage_summary, position_of(linkage_id, utc_to_mjd('2025-11-30 04:00'), 'X05')
WHERE q_au < 1.3 ORDER BY v_mag"""


def register(commands: Commands) -> None:
    demo = commands.add("demo", "simulate a small sky and link it, apart from your own data", _demo)
    text = "only write that sky's files, for the tutorial, into this folder"
    demo.add_argument("--files", type=Path, metavar="FOLDER", help=text)


def _demo(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs import demo

    if arguments.files:
        print(f"wrote {', '.join(demo.write_demo_files(arguments.files))} in {arguments.files}")
        return
    log.info("simulating a sky and linking it")
    from heliolinc_db.api import connect
    from heliolinc_db.store.server.location import chosen_target, data_home

    target = chosen_target(arguments.db) or str(data_home() / "heliolinc-db-demo")
    with connect(target) as client:
        result = client.demo()
        status = client.status()
        answer = next(answers := client.stream(QUERY))
        places = list(answer.rows)
        answers.close()
    print(
        f"\n{sum(demo.BODIES.values())} simulated bodies and some false detections, on "
        "{nights} nights:\n{observations:,} detections -> {tracklets:,} tracklets -> "
        "{linkages:,} linkages\n".format(**status)
    )
    print_table(result.columns, result.classes)
    place = status["database"] if status["embedded"] else without_passwords(target)
    same_by_default = target == os.environ.get("HELIOLINC_DB") and not status["embedded"]
    command = shlex.join([*_own_command(), *([] if same_by_default else ["--db", place])])
    for alert in result.alerts[:1]:
        print(f"\nThe gravest of {counted(len(result.alerts), 'alert')}:\n")
        print(f"ALERT {alert['alert_id']} ({alert['kind']}): {printable(alert['message'])}")
    print("\nWhere will the near-Earth objects be two nights later, as seen from Rubin (X05)?\n")
    print_table(answer.columns, places)
    print(f'\nThat came from SQL. Ask it yourself:\n\n  {command} sql "{" ".join(QUERY.split())}"')


def _own_command() -> list[str]:
    """Words that start this installation from the user's shell, whose PATH may not lead to it."""
    script = Path(sys.executable).with_name("heliolinc-db")
    on_path = shutil.which("heliolinc-db")
    if not script.exists():
        return [sys.executable, "-m", "heliolinc_db"]
    return [script.name if on_path and script.samefile(on_path) else str(script)]
