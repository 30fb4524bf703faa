"""What the commands find in labelled skies, and what they cost, the database server included.

    python benchmarks/linking.py [--feed batch|nights|last-night] SKY... [-- LINK-OPTIONS]

A SKY is a folder with one input file, tracklets.* or detections.*, and its truth.csv[.gz] as
`evaluate` reads it. Each is linked in a new embedded database, and gets a row of the table.

    batch       ingest, link and export, as three commands
    nights      `nightly` once for each night
    last-night  the same for all nights but the last together, and the cost of the last alone

Run it once beforehand on a small sky, so that no compilation is counted.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heliolinc_db.formats.files.inputs import sources, text_lines
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.reading import read_all
from heliolinc_db.ragged import lookup
from heliolinc_db.sky.lunations import night_of
from heliolinc_db.store.observations.stations import read_stations
from heliolinc_db.store.server.database import open_database

COLUMNS = (
    "sky | observations | tracklets | found | linkages | impure | sum of chance | gathered | split"
    " | CPU s | wall s | link wall s | peak MiB | database MiB"
)
STORED = """
    SELECT (SELECT count(*) FROM observations), (SELECT count(*) FROM tracklets),
           count(*), coalesce(sum(chance), 0), pg_database_size(current_database())
    FROM linkages
"""


@dataclass
class Meter:
    """Each command starts and stops the server as its child, so its usage includes the server's."""

    database: Path
    cpu_s: float = 0.0
    peak_mib: float = 0.0
    wall_s: dict[str, float] = field(default_factory=dict)

    def command(self, *words: str | Path) -> list[str | Path]:
        return [sys.executable, "-m", "heliolinc_db", "--db", self.database, "--quiet", *words]

    def run(self, name: str, *words: str | Path) -> None:
        began = time.perf_counter()
        process = subprocess.Popen(self.command(name, *words), stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{name} failed")
        self.wall_s[name] = self.wall_s.get(name, 0) + time.perf_counter() - began
        self.cpu_s += usage.ru_utime + usage.ru_stime
        unit = 2**20 if sys.platform == "darwin" else 2**10
        self.peak_mib = max(self.peak_mib, usage.ru_maxrss / unit)


def nightly_texts(path: Path, scratch: Path) -> Iterator[str]:
    """The file cut up by night. Each part begins with the lines that hold no observation."""
    with open_database(scratch / "stations") as database, database.connect() as connection:
        stations = read_stations(connection)
    columns = read_all(path, ReadOptions(), stations).columns
    place = lookup(stations["code"], columns["station"])
    nights = night_of(columns["mjd_utc"], np.nan_to_num(stations["longitude_deg"][place]))
    lines = dict(text_lines(next(sources(path))))
    header = sorted(lines.keys() - set(columns["line_number"].tolist()))
    for night in np.unique(nights):
        numbers = [*header, *columns["line_number"][nights == night].tolist()]
        yield "".join(f"{lines[number]}\n" for number in numbers)


def feed(source: Path, scratch: Path, how: str, options: list[str]) -> Meter:
    meter, inbox = Meter(scratch / "db"), scratch / "inbox"
    if how == "batch":
        meter.run("ingest", source)
        meter.run("link", *options)
        meter.run("export", "--format", "csv", "--output", scratch / "linkages.csv")
        return meter
    inbox.mkdir()
    texts = list(nightly_texts(source, scratch))
    for number, text in enumerate(texts, 1):
        (inbox / f"{number:05d}.txt").write_text(text)
        if how == "last-night" and number == len(texts):
            meter = Meter(meter.database)
        if how == "nights" or number >= len(texts) - 1:
            meter.run("nightly", inbox, "--settle-seconds", "0", *options)
    return meter


def measure(sky: Path, how: str, options: list[str]) -> str:
    (source,) = [*sky.glob("tracklets.*"), *sky.glob("detections.*")]
    (truth,) = sky.glob("truth.csv*")
    with tempfile.TemporaryDirectory() as scratch:
        meter = feed(source, Path(scratch), how, options)
        with open_database(meter.database) as database, database.connect() as connection:
            ((observations, tracklets, linkages, chance, size),) = connection.execute(STORED)
        score = json.loads(subprocess.check_output(meter.command("evaluate", truth, "--json")))
    totals, link_s = score["totals"], meter.wall_s.get("link", meter.wall_s.get("nightly"))
    return (
        f"{sky.name} | {observations:,} | {tracklets:,} | "
        f"{totals['n_found']:,} of {totals['n_linkable']:,} | {linkages:,} | "
        f"{totals['n_valid'] + totals['n_erroneous']:,} | {chance:.1f} | "
        f"{totals['gathered']:.2%} | {totals['n_split']:,} | {meter.cpu_s:.1f} | "
        f"{sum(meter.wall_s.values()):.1f} | {link_s:.1f} | {meter.peak_mib:,.0f} | "
        f"{size / 2**20:,.0f}"
    )


def main() -> None:
    words = sys.argv[1:]
    cut = words.index("--") if "--" in words else len(words)
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("skies", type=Path, nargs="+", metavar="SKY")
    parser.add_argument("--feed", choices=("batch", "nights", "last-night"), default="batch")
    arguments = parser.parse_args(words[:cut])
    print(f"| {COLUMNS} |\n|{'---|' * (COLUMNS.count('|') + 1)}")
    for sky in arguments.skies:
        print(f"| {measure(sky, arguments.feed, words[cut + 1 :])} |", flush=True)


if __name__ == "__main__":
    main()
