"""The files of a folder that are new, and finished."""

import contextlib
import glob
import os
import stat
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.folders import walk
from heliolinc_db.formats.options import ReadOptions

PARTIAL_SUFFIXES = (".part", ".partial", ".tmp", ".temp", ".crdownload", ".filepart", "~")
LONGEST_WAIT_SECONDS = 5.0

Stamp = tuple[int, int]
"""A file's size, and the time at which it was last written in nanoseconds."""
_NO_STAMP = (-1, 0)


class Inbox(NamedTuple):
    ready: dict[Path, Stamp]
    unfinished: list[Path]


def stamp_of(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return _NO_STAMP
    return status.st_size, status.st_mtime_ns


def _is_unreadable(path: Path) -> bool:
    """Of what `walk` lists. A file that has gone since is not."""
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)


def copies_matching(folder: Path, pattern: str) -> list[Path]:
    """The files that a shell's pattern names, from the folder or from the root. Newest last."""
    paths = (folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))
    found = [path for path in paths if path.is_file() and not _is_partial(path)]
    return sorted(found, key=lambda path: (stamp_of(path)[1], path))


def _is_partial(path: Path) -> bool:
    return path.name.lower().endswith(PARTIAL_SUFFIXES)


def look_in(
    folder: Path,
    done: Mapping[str, Stamp],
    quiet_seconds: float,
    options: ReadOptions,
    snapshots: Iterable[list[Path]] = (),
) -> Inbox:
    """A file is finished if it is unchanged for `quiet_seconds` and not open for writing.

    `done` has the stamps of the files that were stored, by `path_key`. A short quiet is waited for.
    What cannot be looked into is ready at once, to be refused. Of each of `snapshots`, which are
    `copies_matching`, only the newest is looked at.
    """
    if not folder.is_dir():
        raise UserError(f"{folder} is not a folder")
    os.scandir(folder).close()  # A subfolder that cannot be read is only refused; this fails.
    paths = walk(folder, options)
    newest = []
    for copies in snapshots:
        real_paths = set(map(os.path.realpath, copies))
        paths = [path for path in paths if os.path.realpath(path) not in real_paths]
        newest += copies[-1:]
    stamps = {path: stamp_of(path) for path in paths + newest}
    unreadable = {path: stamps.pop(path) for path in list(stamps) if _is_unreadable(path)}
    new = {path: stamp for path, stamp in stamps.items() if done.get(path_key(path)) != stamp}
    if not new:
        return Inbox(unreadable, [])
    # A file from a machine whose clock is ahead would otherwise never be old enough.
    ages = {path: abs(time.time() - written / 1e9) for path, (_, written) in new.items()}
    wait = quiet_seconds - min(ages.values()) if quiet_seconds <= LONGEST_WAIT_SECONDS else 0
    time.sleep(max(wait, 0))
    being_written = _open_for_writing()
    ready = {
        path: stamp
        for path, stamp in new.items()
        if (wait > 0 or ages[path] >= quiet_seconds)
        and stamp == stamp_of(path) != _NO_STAMP
        and not _is_partial(path)
        and os.path.realpath(path) not in being_written
    }
    return Inbox(ready | unreadable, [path for path in new if path not in ready])


def path_key(path: Path) -> str:
    return os.fsencode(os.path.abspath(path)).decode(errors="backslashreplace")


def _open_for_writing() -> set[str]:
    """As far as Linux shows us: a descriptor's link is writable if the descriptor is."""
    paths = set()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            for descriptor in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    if descriptor.lstat().st_mode & 0o200:
                        paths.add(os.readlink(descriptor))
    return paths
