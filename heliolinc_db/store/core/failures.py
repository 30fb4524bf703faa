"""What a database error means to the user, and whether trying again may help."""

import psycopg

# SQLSTATE classes: connection exception, and operator intervention (a server going down).
_TRANSIENT = ("08", "57P")
REFUSED_ROWS = (psycopg.DataError, psycopg.IntegrityError, psycopg.errors.RaiseException)
"""What a table raises against a row's values, while the server itself is well."""

COLLISIONS = (
    psycopg.errors.DeadlockDetected,
    psycopg.errors.SerializationFailure,
    psycopg.errors.UniqueViolation,
    psycopg.errors.DuplicateTable,
)
"""What a transaction may meet only because another wrote the same thing meanwhile."""


def _from_driver(error: BaseException) -> BaseException:
    """SQLAlchemy, which runs the migrations, wraps the driver's errors."""
    return getattr(error, "orig", None) or error


def describe_failure(error: BaseException) -> str | None:
    """A message for an error that came from PostgreSQL, and None for any other."""
    if not isinstance(cause := _from_driver(error), psycopg.Error):
        return None
    return "\n".join([f"database error: {str(cause).strip()}", *getattr(error, "__notes__", ())])


def is_disk_full(error: BaseException) -> bool:
    return isinstance(_from_driver(error), psycopg.errors.DiskFull)


def is_lock_refused(error: BaseException) -> bool:
    refusals = psycopg.errors.LockNotAvailable, psycopg.errors.DeadlockDetected
    return isinstance(_from_driver(error), refusals)


def is_lost_connection(error: BaseException) -> bool:
    return isinstance(cause := _from_driver(error), psycopg.OperationalError) and (
        cause.sqlstate is None or cause.sqlstate.startswith(_TRANSIENT)
    )
