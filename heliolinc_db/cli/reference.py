"""The command reference, made from the parser.

python -m heliolinc_db.cli.reference > docs/reference/commands.md
"""

import argparse
from collections.abc import Iterator

from heliolinc_db.cli.main import build_parser
from heliolinc_db.cli.registry import all_parsers

_OPENING = """# Commands

`heliolinc-db COMMAND --help` prints the same. [operations.md](operations.md) has the exit
statuses and the settings file. `python -m heliolinc_db.cli.reference` writes this page.

These options may stand before or after any command's name.
"""
_FIRST = ("demo", "ingest", "link", "nightly", "export", "predict")  # The rest go by the alphabet.
_FEWEST_SHARED = 3  # options, to be named in a line and not described again

Row = tuple[str, str]


def _row(action: argparse.Action) -> Row:
    value = str(action.metavar or action.dest.upper())
    if action.choices and not action.metavar:
        value = "|".join(map(str, action.choices))
    value += "..." if action.nargs in ("+", "*") else ""
    name = [*action.option_strings[-1:], *[value] * (action.nargs != 0)]
    return " ".join(name), (action.help or "") % vars(action)


def _rows(parser: argparse.ArgumentParser) -> list[Row]:
    hidden = argparse._HelpAction | argparse._SubParsersAction
    return [
        _row(action)
        for action in parser._actions
        if not isinstance(action, hidden) and action.help != argparse.SUPPRESS
    ]


def _table(rows: list[Row]) -> Iterator[str]:
    if rows:
        yield "| argument | meaning |\n|---|---|"
        for row in rows:
            yield "| `{}` | {} |".format(*(cell.replace("|", "\\|") for cell in row))
        yield ""


def _lines() -> Iterator[str]:
    top, *parsers = all_parsers(build_parser())
    common = _rows(top)
    yield _OPENING
    yield from _table(common)
    first_in: dict[Row, str] = {}
    by_name = {one.prog.partition(" ")[2]: one for one in parsers if one.get_default("run")}
    for name in dict.fromkeys([*_FIRST, *sorted(by_name)]):
        parser = by_name[name]
        summary = str(parser.description)
        rows = [row for row in _rows(parser) if row not in common]
        yield f"## {name}\n\n{summary[0].upper()}{summary[1:]}.\n"
        homes = [first_in.setdefault(row, name) for row in rows]
        shared = [h for h in dict.fromkeys(homes) if h != name and homes.count(h) >= _FEWEST_SHARED]
        yield from _table([row for row in rows if first_in[row] not in shared])
        for home in shared:
            names = ", ".join(f"`{row[0].split()[0]}`" for row in rows if first_in[row] == home)
            yield f"As for [{home}](#{home.replace(' ', '-')}): {names}.\n"


def command_reference() -> str:
    return "\n".join(_lines())


if __name__ == "__main__":
    print(command_reference(), end="")
