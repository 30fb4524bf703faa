"""`compile`."""

import argparse

from heliolinc_db.cli.registry import Commands


def register(commands: Commands) -> None:
    summary = "compile the numerical code now, as an installer might, and not at its first use"
    commands.add("compile", summary, _compile)


def _compile(_: argparse.Namespace) -> None:
    from heliolinc_db.jobs.precompile import precompile

    precompile()
