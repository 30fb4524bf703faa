"""Every benchmark, on skies that the project makes itself. It prints Markdown tables.

    python benchmarks/run.py [--size FACTOR] [--only PART...] [--heliolinx FOLDER]

The exit status is 1 if any answer is wrong. With --heliolinx, that linker is run on the sky of
pairs, straight after us. Run nothing else meanwhile.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import skies
from linking import feed
from peer import Peer

from heliolinc_db.ragged import Ints
from heliolinc_db.simulation.scoring import NO_OBJECT, score
from heliolinc_db.simulation.survey import DetectionArray

PARTS = ("linking", "ingest", "snapshot", "catalogue", "positions", "exposures")
LEAST_FOUND = {skies.pairs: 0.99, skies.misstated: 0.99, skies.single: 0.95, skies.archive: 0.98}
LEAST_PURE = 0.995
LONE_NIGHTS = 5  # An object with no tracklets counts as linkable if it was seen on so many.


def judged(seen: DetectionArray, linkage_ids: Ints, rows: Ints) -> tuple[str, float, float]:
    """Cells of the table, and the shares found and pure."""
    objects = np.where(seen["body"] < 0, NO_OBJECT, seen["body"])
    result = score(objects, seen["station"].astype("S4"), seen["mjd_utc"], linkage_ids, rows)
    table, totals = result.objects, result.totals()
    linkable = table["linkable"]
    if not table["n_tracklet_nights"].any():
        linkable = table["n_observations"] >= LONE_NIGHTS
    found = np.count_nonzero(linkable & (table["n_gathered"] > 0))
    cells = f"{found:,} of {linkable.sum():,} | {totals.n_valid + totals.n_erroneous:,}"
    return cells, found / linkable.sum(), totals.purity or 0.0


def exported(path: Path) -> Ints:
    """The linkage and the obs_id, which is the row, of each linked detection."""
    with path.open() as file:
        pairs = [(row["linkage_id"], row["obs_id"]) for row in csv.DictReader(file)]
    return np.array(pairs, np.int64).reshape(-1, 2).T


def link_skies(size: float, peer: Peer | None) -> bool:
    print("| sky | observations | linker | found | impure | CPU s | peak MiB |")
    print("|---|---|---|---|---|---|---|")
    passed = True
    for make, least_found in LEAST_FOUND.items():
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            seen = skies.write_sky(scratch / "sky", make, size)
            meter = feed(scratch / "sky/detections.csv", scratch, "batch", [])
            cells, found, pure = judged(seen, *exported(scratch / "linkages.csv"))
            costs = f"{meter.cpu_s:.0f} | {meter.peak_mib:,.0f}"
            print(f"| {make.__name__} | {len(seen):,} | heliolinc-db | {cells} | {costs} |")
            passed &= found >= least_found and pure >= LEAST_PURE
            if peer and make is skies.pairs:
                ids, rows, cpu_s = peer.link(scratch / "sky/detections.csv", scratch / "peer")
                print(f"| | | heliolinx | {judged(seen, ids, rows)[0]} | {cpu_s:.0f} | |")
            sys.stdout.flush()
    return passed


def script(name: str, *words: str | int) -> bool:
    command = [sys.executable, str(Path(__file__).with_name(name)), *map(str, words)]
    return subprocess.call(command) == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="of every sky, against the usual")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--heliolinx", type=Path, metavar="FOLDER", help="see peer.py")
    arguments = parser.parse_args()
    size, peer = arguments.size, arguments.heliolinx and Peer(arguments.heliolinx)
    subprocess.run([sys.executable, "-m", "heliolinc_db", "compile"], check=True)
    catalogue = "--tracklets", round(200_000 * size), "--orbits", round(1_500_000 * size)
    night = "--detections", round(1e6 * size), "--orbits", round(1_500_000 * size)
    parts = {
        "linking": lambda: link_skies(size, peer),
        "ingest": lambda: script("ingest.py", "--rows", round(5e5 * size), round(2e6 * size)),
        "snapshot": lambda: script("snapshot.py", "--rows", round(4e5 * size)),
        "catalogue": lambda: script("match.py", *catalogue),
        "positions": lambda: script("positions.py", *night),
        "exposures": lambda: script("night.py", *night),
    }
    failed = []
    for name in arguments.only:
        print(f"\n## {name.capitalize()}\n", flush=True)
        failed += [] if parts[name]() else [name]
    print(f"\nWrong or short of its mark: {', '.join(failed)}." if failed else "\nAll are right.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
