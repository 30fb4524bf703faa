"""Today's code keeps the promises of each release that record.py has given a folder here."""

import collections
import itertools
import re

import pytest

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.server.migrate import REVISIONS, stored_revision
from tests.releases import interface
from tests.releases.folders import HERE, each_release, load_unchanged, script_of
from tests.skies import members, rows, value

BACKUPS = sorted(HERE.glob("*/*.dump"))
# The first release promised this name as a table, which does all that the second's view did.
TABLE_AGAIN = r"^view(?= cluster_members:)"
JOIN_KEYS = {"linkage_id", "candidate_id", "cluster_id", "tracklet_id", "observation_id", "file_id"}


def check_offered(release, kinds, today):
    lines = (release / "interface.txt").read_text().splitlines()
    released = {line for line in lines if line.startswith(kinds)}
    released = {re.sub(TABLE_AGAIN, "table", line) for line in released}
    today = set(today)
    assert released
    assert sorted(line for line in released - today if interface.NEEDS not in line) == []
    new_needs = [line for line in today - released if interface.NEEDS in line]
    assert [line for line in new_needs if line.partition(interface.NEEDS)[0] in released] == []


@each_release
def test_its_commands_and_flags_are_offered(release):
    check_offered(release, "command", interface.commands())


@each_release
def test_its_python_names_are_offered(release):
    check_offered(release, "python", interface.python_names())


@each_release
def test_its_exit_codes_keep_their_meanings(release, url, tmp_path):
    check_offered(release, "exit", interface.exit_codes(url, tmp_path))


@each_release
def test_its_tables_views_and_functions_are_offered(release, url):
    check_offered(release, ("table", "view", "function"), interface.sql_names(url))


@each_release
def test_its_tables_can_be_copied(release, url):
    check_offered(release, "copy", interface.copyable_tables(url))


def columns_in(facts):
    columns = collections.defaultdict(set)
    for fact in facts:
        if match := re.match(r"(?:table|view) (\w+): column \d+ is (\w+)", fact):
            columns[match[1]].add(match[2])
    return columns


@each_release
def test_no_new_column_makes_its_joins_ambiguous(release, url):
    """A query that joins two relations on an id need not say which of them has a column."""
    released = columns_in((release / "interface.txt").read_text().splitlines())
    today = columns_in(interface.sql_names(url))
    every_list = "".join(path.read_text() for path in HERE.glob("*/interface.txt"))
    promised = columns_in(every_list.splitlines())
    clashes = [
        f"{one}.{name} against {other}"
        for one, other in itertools.permutations(released, 2)
        if released[one] & released[other] & JOIN_KEYS
        for name in (today[one] - promised[one]) & released[other]
    ]
    assert len(released) > 30 and clashes == []


def test_the_next_release_will_not_promise_what_is_private(url):
    promised = interface.promised_sql(url)
    assert "copy cluster_members" in promised
    assert not [fact for fact in promised if re.search("member_lists|update_mirror", fact)]


@pytest.mark.parametrize("backup", BACKUPS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_its_backup_is_restored_whole(backup, cli, url, connection):
    """The rows that are expected come from pg_restore, and not through our own restore."""
    assert "is now named" not in cli("db", "restore", backup).err
    assert stored_revision(connection) == REVISIONS[-1]
    check_offered(backup.parent, ("table", "view", "function"), interface.sql_names(url))
    script = script_of(backup, "--data-only")
    tables = re.findall(r"^COPY (\S+) \((.*?)\) FROM stdin;\n(.*?)^\\\.$", script, re.M | re.S)
    assert len(tables) > 25
    for table, columns, lines in tables:
        table = re.sub(r"_i0$", "", table)  # The second release's partitions by id are tables now.
        if table.endswith(".alembic_version"):
            continue
        connection.execute(f"CREATE TEMP TABLE dumped AS SELECT {columns} FROM {table} LIMIT 0")
        with connection.cursor().copy("COPY dumped FROM stdin") as copy:
            copy.write(lines)
        if table.endswith(".nights"):  # An upgrade may raise a revision, to have it linked anew.
            connection.execute(
                "UPDATE dumped d SET revision = n.revision FROM nights n"
                " WHERE (n.station, n.night) = (d.station, d.night) AND n.revision > d.revision"
            )
        dumped, restored = (
            sorted(connection.execute(f"SELECT ROW({columns})::text FROM {source}"))
            for source in ("dumped", table)
        )
        if table.endswith(".stations"):  # A newer list of observatories adds to them.
            restored = sorted(set(restored) & set(dumped))
        assert restored == dumped, table
        connection.execute("DROP TABLE dumped")
    for sequence, last in re.findall(r"setval\('(\S+)', (\d+), true\)", script):
        assert scalar(connection, "SELECT nextval(%s)", [sequence]) > int(last)


def test_the_shared_lists_give_the_members_that_they_gave(cli, new_database):
    url = load_unchanged(HERE / "35ed508/survey.dump", new_database(empty=True))
    with connect(url) as connection:
        joined = scalar(connection, "SELECT pg_get_viewdef('cluster_members')")
        before = set(connection.execute(joined))
        cli("status", db=url)
        assert set(connection.execute("TABLE cluster_members")) == before
        assert set(connection.execute(joined)) == before and len(before) > 300
        cli("ingest", HERE / "35ed508/next-night.csv", db=url)
        for words in (["link"], ["db", "prune", "--keep-days", 0]):
            cli(*words, db=url)
            now = sorted(map(str, connection.execute("TABLE cluster_members")))
            assert sorted(map(str, connection.execute(joined))) == now != sorted(map(str, before))


@each_release
def test_linking_goes_on_from_its_backup(release, cli, url):
    cli("db", "restore", release / "survey.dump")
    named = "SELECT linkage_id, known_object FROM linkages WHERE known_object IS NOT NULL"
    sent = "SELECT linkage_id FROM mpc_acceptance WHERE submission_id IS NOT NULL"
    before, names, submitted = members(url), set(rows(url, named)), set(rows(url, sent))
    assert names and submitted
    assert value(url, "SELECT count(*) FROM linkage_history WHERE event = 'rejected'") == 1
    cli("ingest", release / "next-night.csv")
    cli("link")
    after = members(url)
    assert all(observed < after[linkage_id] for linkage_id, observed in before.items())
    assert after.keys() == before.keys()  # The rejected one has not come back.
    assert set(rows(url, named)) == names
    assert set(rows(url, sent)) == submitted
    withdrawn = "SELECT count(*) FROM linkage_provenance WHERE path LIKE '%%mistake.obs'"
    assert value(url, withdrawn) == 0
