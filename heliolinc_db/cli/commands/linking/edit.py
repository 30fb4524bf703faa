"""`edit`."""

import argparse
import getpass

from heliolinc_db.cli.registry import Commands

_ACTIONS = {
    "add": "add tracklets or observations to a linkage",
    "remove": "take tracklets or observations out of a linkage",
    "split": "make tracklets or observations of a linkage a linkage of their own",
    "join": "merge another linkage into a linkage",
    "check": "mark a linkage as checked, so that no run takes anything from it",
}


def register(commands: Commands) -> None:
    group = commands.group("edit", "change a linkage by hand, for good")
    for action, summary in _ACTIONS.items():
        parser = group.add(action, summary, _edit)
        parser.set_defaults(action=action, tracklet=[], observation=[], other=None, force=False)
        parser.add_argument("linkage_id", metavar="ID", type=int, help="the linkage")
        if action == "join":
            parser.add_argument("other", metavar="OTHER", type=int, help="the one that ends")
        if action in ("add", "remove", "split"):
            parser.add_argument("--tracklet", metavar="ID|NAME", type=_id_or_name, nargs="+",
                action="extend", default=[], help="tracklets, by id or name")  # fmt: skip
            parser.add_argument("--observation", metavar="ID", type=int, nargs="+",
                action="extend", default=[], help="observations, by our ids")  # fmt: skip
        if action != "check":
            parser.add_argument("--force", action="store_true", help="even if the orbit misses")
        _add_who_and_why(parser)
    parser = group.add("undo", "undo the latest edit of a linkage", _undo)
    parser.add_argument("edit_id", metavar="EDIT", type=int, help="its id in the table edits")
    _add_who_and_why(parser)
    group.add("apply", "fit the edits that were asked for in SQL, as `link` also does", _apply)


def _id_or_name(text: str) -> int | str:
    return int(text) if text.isascii() and text.isdecimal() else text


def _add_who_and_why(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reason", default="no reason given", help="kept in the table edits")
    add_who(parser)


def add_who(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--by", metavar="NAME", help="who asks (default: your login name)")


def who(arguments: argparse.Namespace) -> str | None:
    try:
        return arguments.by or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return None


def _edit(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        made = client.edit(
            arguments.action,
            arguments.linkage_id,
            arguments.reason,
            tracklets=arguments.tracklet,
            observations=arguments.observation,
            other_linkage_id=arguments.other,
            force=arguments.force,
            by=who(arguments),
        )
    print(made)


def _undo(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        print(client.undo_edit(arguments.edit_id, arguments.reason, by=who(arguments)))


def _apply(arguments: argparse.Namespace) -> int:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        edits = client.apply_edits()
    print("\n".join(map(str, edits)) or "no edit is pending")
    return int(any(made.status == "refused" for made in edits))
