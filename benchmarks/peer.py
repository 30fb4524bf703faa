"""Runs a heliolinx that the user has built on one of our skies, as its README describes.

FOLDER must hold, at any depth, its programs and the tests folder of heliolinx-aux. The settings are
those that docs/performance.md gives for the deep sky.
"""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from heliolinc_db.ragged import Ints

GRIDS = ("hihyp01b_mb.txt", "hihyp02a_tno.txt")
PAIRING = "-maxtime 0.8 -maxGCR 0.5 -maxvel 1.5 -imrad 2.3"
CLUSTERING = "-clustrad 150000"
PURIFYING = "-simptype 1 -oop 10000 -ptpow 3 -max_astrom_rms 0.25 -maxrms 400000"
# Those of detections.csv, counted from 1.
COLUMNS = {"ID": 1, "MJD": 2, "RA": 3, "DEC": 4, "MAG": 5, "BAND": 7, "OBSCODE": 8}


class Peer:
    def __init__(self, folder: Path) -> None:
        def find(name: str) -> Path:
            for path in sorted(folder.resolve().rglob(name)):
                if path.is_file():
                    return path
            sys.exit(f"{folder} has no {name}: it must hold heliolinx, built, and heliolinx-aux")

        self._programs = [find(name) for name in ("make_tracklets", "heliolinc", "link_planarity")]
        self._grids = list(map(find, GRIDS))
        self._earth, self._stations = find("Earth1day2020s_02a.csv"), find("ObsCodesNew.txt")

    def link(self, detections: Path, work: Path) -> tuple[Ints, Ints, float]:
        """The linkage and obs_id of each linked detection, and the CPU seconds."""
        work.mkdir()
        (work / "columns").write_text("".join(f"{k}COL {n}\n" for k, n in COLUMNS.items()))
        images, paired = ["-imgs", "images"], ["-pairdets", "paired"]
        tracklets = [*paired, "-tracklets", "tracklets", "-trk2det", "members"]
        pair, search, purify = self._programs
        steps: list[list[str | Path]] = [
            [pair, "-dets", detections.resolve(), "-colformat", "columns", "-earth", self._earth,
             "-obscode", self._stations, "-outimgs", "images", *tracklets,
             *PAIRING.split()],
        ]  # fmt: skip
        for k, grid in enumerate(self._grids):
            steps.append(
                [search, *images, *tracklets, "-obspos", self._earth, "-heliodist", grid,
                 *f"{CLUSTERING} -outsum sums{k} -clust2det clusters{k}".split()]
            )  # fmt: skip
        (work / "found").write_text("".join(f"sums{k} clusters{k}\n" for k in range(len(GRIDS))))
        steps.append(
            [purify, *images, *paired, *PURIFYING.split(),
             "-lflist", "found", "-outsum", "sums", "-clust2det", "linkages"]
        )  # fmt: skip
        cpu_s = sum(_run(step, work) for step in steps)
        with (work / "paired").open() as file:
            obs_ids = np.array([int(row["idstring"]) for row in csv.DictReader(file)])
        members = np.loadtxt(work / "linkages", np.int64, delimiter=",", ndmin=2).reshape(-1, 2)
        return members[:, 0], obs_ids[members[:, 1]], cpu_s


def _run(command: list[str | Path], work: Path) -> float:
    with (work / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=work, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed:\n{(work / 'log').read_text()[-1000:]}")
    return usage.ru_utime + usage.ru_stime
