"""Options from a TOML file, whose keys are the long flags. The command line wins.

Several commands can share a file. A key at its top is for every command that has that option, and
a table such as [link] or [catalog-load] is for one command. A key that nothing takes is refused.
"""

import argparse
import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from heliolinc_db.errors import UsageError
from heliolinc_db.linking.preset import preset_names, read_toml
from heliolinc_db.progress import log, show_progress

Parser = argparse.ArgumentParser
# At the top of a file these keys mean something else, so they count only in the command's table.
_NOT_SHARED = {"export": "station", "sql": "output"}


def apply_settings(
    path: Path, commands: Mapping[str, Parser], arguments: argparse.Namespace, given: set[str]
) -> None:
    """Set the arguments that are not among those `given` on the command line."""
    parser = commands[arguments.command]
    options = _options(parser)
    settings = _settings_of(arguments.command, commands, path)
    chosen = argparse.Namespace()
    for key, value in settings.items():
        action = options.get(key)
        if action is None or value is False or value in ([], {}):
            continue
        rivals = _rivals(parser, action)
        if rivals & given:
            continue
        if clash := rivals & vars(chosen).keys():
            raise UsageError(f"{path}: {key} cannot be set together with {min(clash)}")
        try:
            _apply(parser, action, chosen, value, path)
        except (argparse.ArgumentTypeError, ValueError) as error:
            raise UsageError(f"{path}: {key}: {error}") from None
    arguments.from_settings = vars(chosen).keys() - given
    for name in arguments.from_settings:
        setattr(arguments, name, getattr(chosen, name))
    show_progress(not arguments.quiet)
    if others := sorted(settings.keys() - options.keys()):
        log.info("%s: left to other commands: %s", path, ", ".join(others))


def _options(parser: Parser) -> dict[str, argparse.Action]:
    """By key. The only operand that a file may give is the nightly folder."""
    options = {
        flag.removeprefix("--"): action
        for action in parser._actions
        for flag in action.option_strings
        if flag.startswith("--") and flag not in ("--config", "--help")
    }
    return options | {action.dest: action for action in parser._actions if action.dest == "folder"}


def _settings_of(command: str, commands: Mapping[str, Parser], path: Path) -> dict[str, Any]:
    """The shared keys, and over them the command's own. Other commands' keys are checked too."""
    shared = _hyphenated(read_toml(path))
    tables = {
        name: _hyphenated(shared.pop(name))
        for name in commands
        if isinstance(shared.get(name), dict)
    }
    every = {key for parser in commands.values() for key in _options(parser)}
    for key, value in shared.items():
        if isinstance(value, dict) and key not in ("column", "snapshot"):
            raise UsageError(f"{path}: [{key}] is no command{_suggestion(key, commands)}")
        if key not in every:
            raise UsageError(f"{path}: {key} is no option of any command{_suggestion(key, every)}")
    for name, table in tables.items():
        known = _options(commands[name])
        for key in table:
            if key not in known:
                raise UsageError(f"{path}: {key} is no option of [{name}]{_suggestion(key, known)}")
    shared.pop(_NOT_SHARED.get(command, ""), None)
    return shared | tables.get(command, {})


def _hyphenated(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "-"): value for key, value in table.items()}


def _suggestion(key: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(key, sorted(known), n=1)
    return f": did you mean {close[0]}?" if close else ""


def _rivals(parser: Parser, action: argparse.Action) -> set[str]:
    """The arguments that exclude this one."""
    groups = (group._group_actions for group in parser._mutually_exclusive_groups)
    return {other.dest for group in groups if action in group for other in group} - {action.dest}


def _apply(
    parser: Parser, action: argparse.Action, chosen: argparse.Namespace, value: Any, file: Path
) -> None:
    if action.nargs == 0:
        if value is not True:
            raise ValueError("write true or false")
        action(parser, chosen, [])
        return
    if isinstance(value, dict):  # column = { ra = "alpha" }
        value = [f"{name}={item}" for name, item in value.items()]
    items = [
        _converted(action, item, file) for item in (value if isinstance(value, list) else [value])
    ]
    if action.nargs == "+":
        action(parser, chosen, items)
    elif len(items) > 1 and not isinstance(action, argparse._AppendAction):
        raise ValueError("it takes one value")
    else:
        for item in items:
            action(parser, chosen, item)


def _converted(action: argparse.Action, item: Any, file: Path) -> Any:
    if isinstance(item, bool | list | dict) or not (text := str(item)).strip():
        raise ValueError("give it a value, or leave it out")
    if "\0" in text:
        raise ValueError("it holds a NUL character")
    if _is_path(action, text):
        text = os.path.join(file.absolute().parent, os.path.expanduser(text))  # A last / stays.
    value = action.type(text) if callable(action.type) else text
    if action.choices and value not in action.choices:
        raise ValueError(f"{text!r} is not one of {', '.join(action.choices)}")
    return value


def _is_path(action: argparse.Action, text: str) -> bool:
    if text == "-" or "://" in text or (action.dest == "preset" and text in preset_names()):
        return False
    return any(word in str(action.metavar) for word in ("FILE", "FOLDER"))
