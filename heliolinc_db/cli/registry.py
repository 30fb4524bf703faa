"""How a module in cli/commands declares its commands."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

Handler = Callable[[argparse.Namespace], int | None]
"""Runs a command, and returns its exit status or None for success."""


def _add_database_and_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--db", metavar="URL|FOLDER", default=argparse.SUPPRESS,
        help="a postgresql:// URL, or the folder of an embedded server "
        "(default: $HELIOLINC_DB, else ~/.local/share/heliolinc-db)")  # fmt: skip
    parser.add_argument("--config", metavar="FILE", type=Path, default=argparse.SUPPRESS,
        help="a TOML file of options; the command line wins over it")  # fmt: skip


def add_common_options(parser: argparse.ArgumentParser) -> None:
    """These may stand before or after the command's name."""
    _add_database_and_config(parser)
    parser.add_argument(
        "-q", "--quiet", action="store_true", default=argparse.SUPPRESS, help="show no progress"
    )


def add_no_wait_option(parser: argparse.ArgumentParser) -> None:
    text = "exit with status 75 instead of waiting for another job, or for what blocks an upgrade"
    parser.add_argument("--no-wait", action="store_true", help=text)


def add_scheduler_option(parser: argparse.ArgumentParser) -> None:
    text = "send the work units to this Dask scheduler"
    parser.add_argument("--scheduler", metavar="ADDRESS", help=text)


def _name_of(parser: argparse.ArgumentParser) -> str:
    return "-".join(parser.prog.split()[1:])


def all_parsers(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    """The parser, and those of its commands at any depth."""
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for below in action.choices.values():
                yield from all_parsers(below)


class Commands:
    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._choices = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(self, name: str, summary: str, run: Handler) -> argparse.ArgumentParser:
        parser = self._choices.add_parser(name, help=summary, description=summary)
        add_common_options(parser)
        parser.set_defaults(run=run, command=_name_of(parser))
        return parser

    def add_wrapper(self, name: str, summary: str, run: Handler) -> None:
        """A command that runs another program. Arguments but --db and --config reach it as
        `passed_on`.
        """
        parser = self._choices.add_parser(
            name, help=summary, description=summary, add_help=False, allow_abbrev=False
        )
        parser.add_argument("--help", action="help", help="show this help message and exit")
        _add_database_and_config(parser)
        parser.set_defaults(run=run, command=_name_of(parser), passed_on=[])

    def group(self, name: str, summary: str) -> "Commands":
        """A command that has commands of its own, such as `catalog load`."""
        parser = self._choices.add_parser(name, help=summary, description=summary)
        add_common_options(parser)
        return Commands(parser)
