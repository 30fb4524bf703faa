"""The files in a folder, at any depth and through links."""

import errno
import fnmatch
import os
import stat
from collections import deque
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.progress import log

_LEADS_NOWHERE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)


def is_visible(path: Path) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in path.parts)


def files_under(path: str | Path, options: ReadOptions | None = None) -> list[Path]:
    """The path itself, or what `walk` finds if it is a folder."""
    if str(path) == "-" or not os.path.isdir(path):
        return [Path(path)]
    options = options or ReadOptions()
    if not (found := walk(Path(path), options)):
        chosen = " that --include and --exclude admit" if options.include or options.exclude else ""
        raise UserError(f"{path}: the folder holds no files{chosen}")
    return found


def walk(top: Path, options: ReadOptions) -> list[Path]:
    """The files that the patterns admit, but the hidden ones, in order of name.

    A file comes once, under its own name rather than a link's. What cannot be looked into is listed
    too, so that it is refused like any other file that cannot be read.
    """
    found: list[Path] = []
    seen: set[tuple[int, int]] = set()
    waiting = deque([top])  # Links join at the back.
    while waiting:
        path = waiting.popleft()
        try:
            status = path.stat()
            is_folder = stat.S_ISDIR(status.st_mode)
            if not (is_folder or _is_included(path.relative_to(top), options)):
                continue
            if (status.st_dev, status.st_ino) in seen:
                continue
            seen.add((status.st_dev, status.st_ino))
            if stat.S_ISREG(status.st_mode):
                found.append(path)
            elif not is_folder:
                log.warning("%s is left out: it is a pipe, a socket or a device", path)
            elif path != top and _leads_upwards(path, top):
                log.warning("%s is left out: it is a link to a folder that holds it", path)
            else:
                entries = _entries(path, top, options)
                waiting.extendleft(Path(e) for e in reversed(entries) if not e.is_symlink())
                waiting.extend(Path(e) for e in entries if e.is_symlink())
        except OSError as error:
            if error.errno not in _LEADS_NOWHERE:
                found.append(path)
            elif os.path.islink(path):
                log.warning("%s is left out: it is a link that leads nowhere", path)
    return sorted(found)


def _entries(folder: Path, top: Path, options: ReadOptions) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return [
            entry
            for entry in sorted(entries, key=lambda entry: entry.name)
            if is_visible(Path(entry.name))
            and not _matches(Path(entry).relative_to(top), options.exclude)
        ]


def _leads_upwards(folder: Path, top: Path) -> bool:
    target = folder.resolve()
    return any(inner.resolve().is_relative_to(target) for inner in (top, folder.parent))


def _is_included(relative: Path, options: ReadOptions) -> bool:
    places = (relative, *relative.parents[:-1])
    return not options.include or any(_matches(place, options.include) for place in places)


def _matches(relative: Path, patterns: tuple[str, ...]) -> bool:
    """A pattern with a slash inside is for the path from the top, and any other for the name."""
    return any(
        fnmatch.fnmatchcase(str(relative), pattern.removeprefix("./").lstrip("/"))
        if "/" in pattern
        else fnmatch.fnmatchcase(relative.name, pattern)
        for pattern in (pattern.rstrip("/") for pattern in patterns)
    )
