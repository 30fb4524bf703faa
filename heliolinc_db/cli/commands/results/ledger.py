"""`ledger`."""

import argparse

from heliolinc_db.cli.commands.linking.edit import add_who, who
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table

_SHOWN = ("submission_id", "link", "linkage_id", "designations", "status", "designation", "reason")


def register(commands: Commands) -> None:
    group = commands.group("ledger", "the links that were exported for the MPC, and its answers")
    parser = group.add("list", "list the links, each with what has become of it", _list)
    parser.add_argument("--status", choices=("sent", "taken", "refused", "returned"),
        help="only those with this status")  # fmt: skip
    refused = group.add("refused", "record that the MPC refused a link", _refused)
    taken = group.add("taken", "record that the MPC took a link", _taken)
    taken.add_argument("--designation", help="the one that it gave, packed or not")
    for parser in (refused, taken):
        parser.add_argument("target", metavar="ID|DESIGNATION",
            help="the linkage or candidate, or a designation that the link named")  # fmt: skip
        parser.add_argument("--submission", type=int, metavar="ID",
            help="the batch that held the link (default: the latest that did)")  # fmt: skip
        parser.add_argument("--reason", default="the MPC said so", help="kept in the ledger")
        add_who(parser)


def _list(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        table = client.ledger(arguments.status)
    print_table(_SHOWN, zip(*(table[name].tolist() for name in _SHOWN), strict=True))


def _refused(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        link = client.record_refusal(
            arguments.target, arguments.reason, submission=arguments.submission, by=who(arguments)
        )
    print(link)


def _taken(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    given = arguments.target, arguments.designation, arguments.reason
    with connect(arguments.db, create=False) as client:
        print(client.record_acceptance(*given, submission=arguments.submission, by=who(arguments)))
