"""Arguments that are paths."""

import argparse
from pathlib import Path

from heliolinc_db.formats.files.atomic import names_folder


def file_to_write(name: str) -> Path:
    if names_folder(name):
        raise argparse.ArgumentTypeError(f"{name!r} names a folder: name a file in it")
    return Path(name)
