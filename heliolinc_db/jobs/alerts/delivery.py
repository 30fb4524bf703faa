"""Handing alerts to the operator's own command."""

import contextlib
import dataclasses
import json
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence

from heliolinc_db.defaults import ON_ALERT_SECONDS
from heliolinc_db.errors import UsageError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import alerts as store
from heliolinc_db.wording import counted

_STANDARD_ERROR = 2


def command_words(command: str | Sequence[str]) -> list[str]:
    """Text is split at spaces and quotes as a shell would, and nothing in it is expanded."""
    try:
        words = shlex.split(command) if isinstance(command, str) else list(map(os.fspath, command))
    except ValueError as error:
        raise UsageError(f"--on-alert cannot be split into words: {str(error).lower()}") from None
    if not words or not words[0] or any("\0" in word for word in words):
        raise UsageError("--on-alert needs a command, with no NUL character")
    if shutil.which(words[0]) is None:
        log.warning("--on-alert names %r, which is no program that can be run", words[0])
    return words


def deliver(connection: Connection, words: list[str]) -> int:
    """Run the command once, if any alerts are undelivered. Returns how many still are."""
    with connection.transaction():
        if not (alerts := store.lock_undelivered(connection)):
            return 0
        if failure := _run(words, json.dumps(list(map(dataclasses.asdict, alerts))) + "\n"):
            log.warning(
                "%s not delivered, since %r %s: the next run will try again",
                counted(len(alerts), "alert was", "alerts were"),
                words[0],
                failure,
            )
            return len(alerts)
        store.mark_delivered(connection, [alert.alert_id for alert in alerts])
        return 0


def _run(words: list[str], text: str) -> str:
    """Why it failed, if it did. Its output goes to standard error, to keep ours readable."""
    with tempfile.TemporaryFile() as given:
        given.write(text.encode())
        given.seek(0)
        try:
            process = subprocess.Popen(
                words, stdin=given, stdout=_STANDARD_ERROR, start_new_session=True
            )
        except OSError as error:
            return f"could not be started ({error.strerror})"
    try:
        status = process.wait(ON_ALERT_SECONDS)
    except subprocess.TimeoutExpired:
        return f"was stopped after {ON_ALERT_SECONDS:g} seconds"
    finally:
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
    if status < 0:
        return f"was ended by signal {-status}"
    return f"exited with status {status}" if status else ""
