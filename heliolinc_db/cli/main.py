"""The `heliolinc-db` command: finds the subcommands, runs one, and reports its errors."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from heliolinc_db.cli import commands
from heliolinc_db.cli.interrupts import interruptible
from heliolinc_db.cli.registry import Commands, add_common_options, all_parsers
from heliolinc_db.cli.settings_file import apply_settings
from heliolinc_db.errors import NO_ROOM, DatabaseError, UserError, without_passwords
from heliolinc_db.progress import show_progress
from heliolinc_db.terminal import printable, printable_lines

# From malloc.h: M_TRIM_THRESHOLD, never; M_MMAP_MAX, none; M_ARENA_MAX, one for all threads.
_MALLOC_OPTIONS = {-1: -1, -4: 0, -8: 1}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(without_passwords(message)))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="heliolinc-db",
        description="Link asteroid observations into orbits, in PostgreSQL. Start with `demo`.",
    )
    parser.add_argument("--version", action="version", version=version("heliolinc-db"))
    add_common_options(parser)
    parser.set_defaults(db=None, quiet=False, config=None, from_settings=frozenset())
    registry = Commands(parser)
    for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        if not module.ispkg:
            importlib.import_module(module.name).register(registry)
    return parser


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    arguments, unknown = parser.parse_known_args(words)
    if "passed_on" in arguments:
        arguments.passed_on = unknown[1:] if unknown[:1] == ["--"] else unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _configure(arguments: argparse.Namespace, words: Sequence[str] | None) -> None:
    """Parsing again with no defaults shows what the command line itself gave."""
    parsers = list(all_parsers(build_parser()))
    for action in (action for parser in parsers for action in parser._actions):
        if action.default is not argparse.SUPPRESS:
            action.default = None
    parsed, _ = parsers[0].parse_known_args(words)
    given = {name for name, value in vars(parsed).items() if value is not None}
    by_name = {name: parser for parser in parsers if (name := parser.get_default("command"))}
    apply_settings(arguments.config, by_name, arguments, given)


def _carry_any_text() -> None:
    """Files and pipes get UTF-8 in any locale. A terminal gets escapes for what it cannot show."""
    if isinstance(out := sys.stdout, io.TextIOWrapper):
        out.reconfigure(
            encoding=out.encoding if out.isatty() else "utf-8", errors="backslashreplace"
        )


def _reuse_freed_memory() -> None:
    """glibc hands each large array back to the kernel, which must clear the pages of the next."""
    if "CS_GNU_LIBC_VERSION" in os.confstr_names:
        import ctypes

        with contextlib.suppress(AttributeError):
            set_option = ctypes.CDLL(None).mallopt
            for option, value in _MALLOC_OPTIONS.items():
                set_option(option, value)


def main(words: Sequence[str] | None = None) -> int:
    # Our own threads fill the cores; idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _reuse_freed_memory()
    gc.set_threshold(100_000)  # Imports make many objects and little garbage.
    atexit.register(gc.freeze)  # Nor need they all be searched for cycles at the end.
    arguments = _parse(words)
    clear_line = "\x1b[K" if sys.stderr.isatty() else ""
    logging.basicConfig(format=f"{clear_line}%(message)s")
    show_progress(not arguments.quiet)
    _carry_any_text()
    try:
        with interruptible():
            if arguments.config:
                _configure(arguments, words)
            status = arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except UserError as error:
        return _fail(str(error), error.exit_code)
    except OSError as error:
        return _fail(_describe_os_error(error), 1)
    except Exception as error:
        from heliolinc_db.store.core.failures import describe_failure

        if (message := describe_failure(error)) is None:
            raise
        return _fail(message, DatabaseError.exit_code)
    return status or 0


def _discard_output() -> None:
    """Python would try to write the rest as it exits, and fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _describe_os_error(error: OSError) -> str:
    place = error.filename
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    if error.errno in NO_ROOM:
        # Jobs and output files name their places, which leaves what a command prints.
        place = printable(place or "standard output")
        return f"{place}: {error.strerror}: free some disk space and run the same command again"
    return f"{printable(place)}: {error.strerror}" if place else str(error)


def _fail(message: str, status: int) -> int:
    print(f"heliolinc-db: {printable_lines(without_passwords(message))}", file=sys.stderr)
    return status
