"""Which database a command means. It is quick to import, since it needs no driver."""

import os
import re
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.store.server.embedded import EmbeddedServer


def data_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")


def chosen_target(target: str | Path | None) -> str | None:
    """The database that the user named, by `target` or HELIOLINC_DB, if they named one."""
    return str(target or os.environ.get("HELIOLINC_DB", "")) or None


def locate(target: str | Path | None) -> str | EmbeddedServer:
    """A URL or an embedded server, from `target`, HELIOLINC_DB or the per-user default."""
    text = chosen_target(target) or str(data_home() / "heliolinc-db")
    if text.startswith(("postgresql://", "postgres://")):
        return text
    # Neither is quoted back or made into a folder, since either may hold a password.
    if re.match(r"\W*[\w+:]+:/|\s*(host|hostaddr|port|dbname|user|password|service)\s*=", text):
        raise UserError("the database must be a postgresql:// URL or the path of a folder")
    return EmbeddedServer(Path(text))
