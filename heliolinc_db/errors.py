"""Errors that a user can act on. The command line prints them without a traceback."""

import contextlib
import errno
import re
from collections.abc import Iterator

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class UserError(Exception):
    """The message names the cause and the way out."""

    exit_code = 1


class UsageError(UserError):
    """An option is wrong."""

    exit_code = 2  # as argparse's


class DatabaseError(UserError):
    """The server cannot do its work."""

    exit_code = 69  # EX_UNAVAILABLE


class BusyError(UserError):
    """Another job is writing to the same database."""

    exit_code = 75  # EX_TEMPFAIL


@contextlib.contextmanager
def naming_full_disk(place: object) -> Iterator[None]:
    """A write that finds no room does not say where it was going. The innermost place is named."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM and error.filename is None:
            error.filename = str(place)
        raise


def without_passwords(message: str) -> str:
    """Text that is safe to show, though it may quote a database URL."""
    message = re.sub(r"(postgres[\w+]*:/+[^\s:/@]*:)\S*@", r"\1***@", message)
    return re.sub(r"(password=)[^\s&]+", r"\1***", message)
