"""What the installed heliolinc-db offers to programs, as one fact a line.

A later release must state every line again. Lines with NEEDS go the other way: a later release may
not need of a caller what this one did not.
"""

import argparse
import ast
import contextlib
import dataclasses
import importlib
import inspect
import re
import subprocess
import sys
import time

import psycopg
from psycopg import sql

import heliolinc_db
from heliolinc_db import api
from heliolinc_db.cli.main import build_parser, main
from heliolinc_db.store.core.connection import connect, scalar, sole_writer

NEEDS = ": needs "
_COLUMNS = """
SELECT format('%s %s: column %s is %s %s', CASE relkind WHEN 'v' THEN 'view' ELSE 'table' END,
              relname, row_number() OVER (PARTITION BY relname ORDER BY attnum), attname,
              format_type(atttypid, atttypmod))
FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
WHERE relnamespace = 'heliolinc'::regnamespace AND relkind IN ('r', 'p', 'v') AND NOT relispartition
  AND attnum > 0 AND NOT attisdropped
ORDER BY relname, attnum
"""
_RELATIONS = """
SELECT relname::text FROM pg_class
WHERE relnamespace = 'heliolinc'::regnamespace AND relkind IN ('r', 'p', 'v') AND NOT relispartition
ORDER BY 1
"""
_PRIVATE = """
SELECT relname::text FROM pg_class WHERE obj_description(oid, 'pg_class') ^@ 'Private: '
UNION SELECT proname::text FROM pg_proc WHERE obj_description(oid, 'pg_proc') ^@ 'Private: '
"""
_FUNCTIONS = """
SELECT format('function %s(%s) returns %s', proname, pg_get_function_arguments(oid),
              coalesce(pg_get_function_result(oid), 'nothing'))
FROM pg_proc p WHERE pronamespace = 'heliolinc'::regnamespace
  AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = p.oid AND deptype = 'e')
ORDER BY 1
"""


def commands(parser=None, name="heliolinc-db"):
    yield f"command {name}"
    n_positional = 0
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                yield from commands(child, f"{name} {word}")
            continue
        n_positional += not action.option_strings
        for flag in action.option_strings or [f"argument {n_positional}"]:
            if action.nargs in (0, "?", "*"):
                yield f"command {name}: {flag} with no value"
            if action.nargs in (None, "?", "*", "+"):
                yield f"command {name}: {flag} with a value"
            if action.nargs not in (0, None, "?"):
                yield f"command {name}: {flag} with several values"
            for choice in action.choices or ():
                yield f"command {name}: {flag} {choice}"
            if action.required:
                yield f"command {name}{NEEDS}{flag}"


def python_names():
    for name in heliolinc_db.__all__:
        offered = getattr(heliolinc_db, name)
        yield from _callable(name, offered)
        if inspect.isclass(offered):
            for member in _attributes(offered):
                if inspect.isfunction(method := getattr(offered, member, None)):
                    yield from _callable(f"{name}.{member}", method)
                else:
                    yield f"python {name}.{member}"
    yield from _results()


def _attributes(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    inherited = {*dir(tuple), *dir(Exception)}
    names = {*dir(kind), *(field.name for field in fields)} - inherited
    return sorted(name for name in names if not name.startswith("_"))


def _callable(name, function):
    yield f"python {name}"
    if inspect.isclass(function) and issubclass(function, Exception):
        return
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"python {name}: any number of arguments from {place}"
            continue
        yield f"python {name}: keyword {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name}: argument {place} is {parameter.name}"
        if parameter.default is parameter.empty:
            yield f"python {name}{NEEDS}{parameter.name}"


def _results():
    """The attributes of what each method returns, wherever the class has its home."""
    homes = {
        alias.name: node.module
        for node in ast.walk(ast.parse(inspect.getsource(api)))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("heliolinc_db")
        for alias in node.names
    }
    for name in _attributes(api.Client):
        returned = getattr(getattr(api.Client, name), "__annotations__", {}).get("return", "")
        for kind in sorted(homes.keys() & re.findall(r"\w+", returned)):
            for member in _attributes(getattr(importlib.import_module(homes[kind]), kind)):
                yield f"python Client.{name}: the result has {member}"


def sql_names(url):
    with connect(url) as connection:
        return [fact for query in (_COLUMNS, _FUNCTIONS) for (fact,) in connection.execute(query)]


def copyable_tables(url):
    """Those that `COPY name TO` takes. It refuses views and partitioned tables."""
    with connect(url) as connection:
        for (name,) in connection.execute(_RELATIONS).fetchall():
            statement = sql.SQL("COPY {} TO stdout").format(sql.Identifier(name))
            with contextlib.suppress(psycopg.errors.WrongObjectType):
                with connection.cursor().copy(statement) as copy:
                    list(copy)
                yield f"copy {name}"


def promised_sql(url):
    """A release does not promise what its comments mark as private."""
    with connect(url) as connection:
        private = {name for (name,) in connection.execute(_PRIVATE)}
    facts = [*sql_names(url), *copyable_tables(url)]
    return [fact for fact in facts if re.match(r"\w+ (\w+)", fact)[1] not in private]


def exit_codes(url, folder):
    """Brings about each ending, on a database with no observations and in an empty folder."""

    def status(*words):
        try:
            return main(["--db", url, *map(str, words)])
        except SystemExit as stop:
            return stop.code

    yield f"exit {status('status')}: done"
    yield f"exit {status('ingest', folder / 'absent.csv')}: failed"
    yield f"exit {status('link', '--no-such-option')}: wrong options"
    (folder / "letter.csv").write_text("Dear,colleague\nhere,they are\n")
    yield f"exit {status('nightly', folder, '--settle-seconds', 0)}: done, but a file was refused"
    with connect(url) as connection:
        with sole_writer(connection):
            yield f"exit {status('link', '--no-wait')}: another job is writing"
        yield f"exit {_interrupted(connection, url)}: interrupted"
        connection.execute("ALTER TABLE clusters RENAME TO mislaid")
        yield f"exit {status('db', 'prune')}: database error"
        connection.execute("ALTER TABLE mislaid RENAME TO clusters")


def _interrupted(connection, url):
    command = [sys.executable, "-P", "-m", "heliolinc_db", "--db", url, "sql", "SELECT pg_sleep(9)"]
    asleep = (
        "SELECT true FROM pg_stat_activity"
        " WHERE wait_event = 'PgSleep' AND datname = current_database()"
    )
    with subprocess.Popen(command) as job:
        while job.poll() is None and not scalar(connection, asleep):
            time.sleep(0.05)
        job.terminate()
    return job.returncode
