"""The formats that `export` writes, and which of them a name or a file's suffix means."""

import os
from pathlib import Path

from heliolinc_db.errors import UserError

TABLES = ("csv", "parquet", "fits", "ecsv", "votable")
FORMATS = (
    *TABLES, "ades-psv", "ades-xml", "obs80", *(f"orbits-{kind}" for kind in TABLES), "mpcorb",
    "mpc-json",
)  # fmt: skip
SHORT_NAMES = {"psv": "ades-psv", "xml": "ades-xml", "json": "mpc-json"}
TABLE_SUFFIXES = {
    ".csv": "csv", ".parquet": "parquet", ".parq": "parquet", ".pq": "parquet", ".fits": "fits",
    ".fit": "fits", ".fts": "fits", ".ecsv": "ecsv", ".vot": "votable", ".votable": "votable",
}  # fmt: skip
_SUFFIXES = {".psv": "ades-psv", ".xml": "ades-xml", ".obs": "obs80", ".json": "mpc-json"}


def suffix_of(path: str | os.PathLike[str] | None) -> str:
    return Path(os.fspath(path or "").lower().removesuffix(".gz")).suffix


def chosen_format(name: str | None, output: str | Path | None) -> str:
    """`orbits` is the kind of table that the suffix names."""
    table = TABLE_SUFFIXES.get(suffix_of(output), "csv")
    if not name:
        return _SUFFIXES.get(suffix_of(output), table)
    chosen = (SHORT_NAMES | {"orbits": f"orbits-{table}"}).get(name.lower(), name.lower())
    if chosen not in FORMATS:
        raise UserError(f"{name!r} is none of the formats {', '.join(FORMATS)}")
    return chosen
