"""An analyst's rejection of a linkage."""

import psycopg

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer


def reject_linkage(connection: Connection, linkage_id: int, reason: str) -> int:
    """Returns the number of observations that are free again."""
    try:
        with sole_writer(connection):
            return scalar(connection, "SELECT reject_linkage(%s::bigint, %s)", [linkage_id, reason])
    except (psycopg.errors.NoDataFound, psycopg.DataError) as error:
        raise UserError(error.diag.message_primary or str(error)) from None
