"""Letting analysts read."""

import psycopg
from psycopg import sql

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer
from heliolinc_db.store.core.ddl import SCHEMA

LONGEST_NAME_BYTES = 63
READER_CONNECTIONS = 20  # of the embedded server's hundred, so that jobs always have room


def grant_read(connection: Connection, role: str) -> bool:
    """Let a role read every table, present and future. Returns whether it had to be created."""
    if not 0 < len(role.encode()) <= LONGEST_NAME_BYTES or role == "public":
        raise UserError(f"a role's name has 1 to {LONGEST_NAME_BYTES} bytes, and is not `public`")
    owner = scalar(
        connection,
        "SELECT pg_get_userbyid(relowner)::text FROM pg_class WHERE oid = 'observations'::regclass",
    )
    given = {"role": role, "schema": SCHEMA, "owner": owner}
    names = {key: sql.Identifier(name) for key, name in given.items()}
    is_new = not scalar(connection, "SELECT true FROM pg_roles WHERE rolname = %s", [role])
    statements = [
        *(["CREATE ROLE {role} NOLOGIN"] if is_new else []),
        "GRANT USAGE ON SCHEMA {schema} TO {role}",
        "GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role}",
        "ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA {schema}"
        " GRANT SELECT ON TABLES TO {role}",
    ]
    try:
        with sole_writer(connection), connection.transaction():
            for statement in statements:
                connection.execute(sql.SQL(statement).format(**names))
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"{error.diag.message_primary}: have an administrator create the role {role}, "
            f"and run this again as {owner}"
        ) from None
    return is_new


def admit_reader(connection: Connection, role: str, password: str) -> None:
    """Let a role log in with this password, and read. The server is sent only its hash."""
    grant_read(connection, role)
    hashed = connection.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256")
    statement = sql.SQL(
        "ALTER ROLE {} LOGIN NOSUPERUSER NOCREATEDB NOCREATEROLE CONNECTION LIMIT {} PASSWORD {}"
    )
    connection.execute(statement.format(sql.Identifier(role), READER_CONNECTIONS, hashed.decode()))
