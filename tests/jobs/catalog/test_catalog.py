"""`catalog load`: versions, reloads, rejects and replicas."""

import psycopg
import pytest

from heliolinc_db.formats.catalogs.entries import from_replica
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.core.connection import connect, scalar
from tests.catalogs import HEADER, orbit_line, write_lines

TYPES = {0: "atira", 1: "aten", 2: "apollo", 3: "amor", 9: "inner-other", 10: "mars-crosser",
         11: "main-belt", 12: "trojan", 19: "middle-other", 20: "jupiter-coupled",
         21: "neptune-trojan", 22: "centaur", 23: "tno"}  # fmt: skip
REPLICA = """
CREATE TABLE public.mpc_orbits (
    id integer, packed_primary_provisional_designation text, epoch_mjd float8, a float8, q float8,
    e float8, i float8, node float8, argperi float8, peri_time float8, mean_anomaly float8,
    h float8, u_param integer, orbit_type_int integer, updated_at timestamp);
INSERT INTO public.mpc_orbits VALUES
    (11, 'I98P00A', 60800, NULL, 1.2, 0.2, 10, 304, 178, 60700, NULL, 10.4, 0, 3, '2026-01-01'),
    (12, 'K20A00B', 60000, NULL, 2.0, 0.1, 5, 30, 20, 60100, NULL, 18, 7, NULL, '2025-01-01'),
    (13, 'K20A00B', 60800, NULL, 2.1, 0.1, 5, 30, 20, 60100, NULL, NULL, 2, NULL, '2026-01-01'),
    (14, 'K15B00C', 60000, NULL, 2.1, 0.1, 5, 30, 20, 60100, NULL, 18, 8, NULL, '2025-01-01'),
    (15, 'K21A00D', 60800, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 18, 9, 99, NULL),
    (16, 'K21A00E', 60800, NULL, 2.0, 0.1, 5, 30, 20, 2460100.5, NULL, 18, 1, 11, NULL),
    (17, 'K21A00F', 60800, NULL, 2.0, 1.1, 5, 30, 20, 60100, NULL, 18, 1, NULL, NULL),
    (18, 'K21A00G', 60800, NULL, 2.0, 0.0, 5, 30, 20, 60100, NULL, 18, 1, NULL, NULL);
CREATE TABLE public.numbered_identifications AS
    SELECT 'I98P00A' AS packed_primary_provisional_designation, '433' AS permid;
CREATE TABLE public.current_identifications (
    packed_primary_provisional_designation text, packed_secondary_provisional_designation text);
INSERT INTO public.current_identifications VALUES
    ('K20A00B', 'K20A00B'), ('K20A00B', 'K15B00C'), ('K21A00D', 'K21A00G');
"""


@pytest.fixture
def load(cli, tmp_path):
    def write_and_load(name, lines, *options, check=True):
        return cli("catalog", "load", *options, write_lines(tmp_path / name, lines), check=check)

    return write_and_load


def listed(connection):
    return [name for (name,) in connection.execute("SELECT designation FROM mpc_orbits ORDER BY 1")]


def test_the_mpcs_queries_carry_over(cli, connection, data):
    files = [data / "orbits" / name for name in ("NEA_2017.txt.gz", "Distant_2017.txt.gz")]
    assert "0 rejected" in cli("catalog", "load", *files).out
    row = connection.execute(
        "SELECT permid, unpacked_primary_provisional_designation, epoch_mjd, a, u_param, nopp"
        " FROM mpc_orbits WHERE packed_primary_provisional_designation = 'K11B18X'"
    ).fetchone()
    assert row == ("471241", "2011 BX18", 58000, pytest.approx(2.8785104), 0, 4)
    pairs = connection.execute(
        "SELECT DISTINCT orbit_type_int, orbit_class(q, e, i) FROM mpc_orbits"
    )
    assert len(found := set(pairs)) > 7 and found <= set(TYPES.items())


def test_a_reload_replaces_the_catalogue_and_records_its_version(load, connection):
    first, second = [orbit_line("00001"), orbit_line("00002")], [orbit_line("00003", epoch=61000)]
    assert "version 1: 2 orbits" in load("a.dat", first).out
    assert "version 1 is unchanged" in load("copy.dat", first).out
    assert "version 2: 1 orbit," in load("b.dat", second).out
    assert listed(connection) == ["00003"]
    versions = connection.execute(
        "SELECT catalog_version, v.n_orbits, epoch_mjd, right(source, 5), length(sha256)"
        " FROM catalog_versions v JOIN catalog_sources USING (catalog_version) ORDER BY 1"
    )
    assert versions.fetchall() == [(1, 2, 60800, "a.dat", 64), (2, 1, 61000, "b.dat", 64)]


def test_a_reload_keeps_unchanged_lines_and_still_rejects_their_twins(load, connection):
    one, two, three = (orbit_line(f"0000{k}") for k in (1, 2, 3))
    load("a.dat", [one, two, three])
    moved = orbit_line("00002", a=3)
    assert "3 orbits, 2 rejected" in load("b.dat", [one, moved, two, one, three]).out
    rows = "SELECT id, designation, round(a::numeric, 1)::text FROM mpc_orbits ORDER BY 2"
    kept = [(1, "00001", "2.5"), (4, "00002", "3.0"), (3, "00003", "2.5")]
    assert connection.execute(rows).fetchall() == kept
    assert "2 orbits, 0 rejected" in load("c.dat", [three, one]).out
    assert connection.execute(rows).fetchall() == kept[::2]
    assert {name for (name,) in connection.execute("SELECT format FROM catalog_sources")} == {
        "mpcorb"
    }


def test_readers_see_the_old_catalogue_and_a_failed_load_leaves_it(load, connection, monkeypatch):
    load("a.dat", [orbit_line("00001")])
    copy_in, seen = catalog.copy_in, []

    def copy_and_fail(writer, table, columns):
        copy_in(writer, table, columns)
        seen.append((listed(writer), listed(connection)))
        raise psycopg.errors.DiskFull("no room")

    monkeypatch.setattr(catalog, "copy_in", copy_and_fail)
    assert load("b.dat", [orbit_line("00002")], check=False).status != 0
    assert seen == [(["00002"], ["00001"])] and listed(connection) == ["00001"]
    assert catalog.current_version(connection).number == 1


def test_bad_rows_are_counted_and_kept(load, connection):
    lines = [HEADER + orbit_line("00001"), orbit_line("00002", e=1.5), orbit_line("00003")]
    refused = load("a.dat", lines, "--strict", check=False)
    assert refused.status == 1 and "a.dat, line 9" in refused.err and listed(connection) == []
    outcome = load("a.dat", lines)
    assert "2 orbits, 1 rejected" in outcome.out and "a.dat, line 9" in outcome.err
    kept = connection.execute("SELECT line_number, content FROM catalog_rejects").fetchall()
    assert kept == [(9, lines[1])]
    assert load("wrong.csv", ["mjd,ra,dec", "1,2,3"], check=False).status == 1
    assert listed(connection) == ["00001", "00003"]


@pytest.mark.parametrize("together", [False, True])
def test_a_later_source_stands_whether_or_not_it_numbers_the_object(
    cli, connection, tmp_path, together
):
    old = [
        orbit_line("00001"),
        orbit_line("K11B18X"),
        orbit_line("A0000", title="(100000) 2001 AA"),
    ]
    new = [orbit_line("l1241", title="(471241) 2011 BX18"), orbit_line("K01A00A", a=3)]
    files = write_lines(tmp_path / "old", old), write_lines(tmp_path / "new", new)
    if together:
        cli("catalog", "load", *files)
    else:
        cli("catalog", "load", files[0])
        cli("catalog", "load", "--add", files[1])
    assert listed(connection) == ["00001", "K01A00A", "l1241"]
    assert len(catalog.read_checksums(connection, catalog.current_version(connection))) == 2


def test_a_replica(cli, connection, new_database):
    with connect(url := new_database(empty=True)) as replica:
        replica.execute(REPLICA)
    assert "4 orbits, 4 rejected" in cli("catalog", "load", url).out
    rows = connection.execute(
        "SELECT designation, unpacked_primary_provisional_designation, round(a::numeric, 3)::text,"
        " h, orbit_type_int FROM mpc_orbits ORDER BY 1"
    )
    assert rows.fetchall() == [
        ("00433", "A898 PA", "1.500", 10.4, 3),
        ("K20A00B", "2020 AB", "2.333", None, 11),  # its newer row
        ("K21A00F", "2021 AF", "-20.000", 18, 30),
        ("K21A00G", "2021 AG", "2.000", 18, 11),  # a secondary, but its primary has no orbit
    ]
    reasons = dict(connection.execute("SELECT line_number, reason FROM catalog_rejects").fetchall())
    assert "twice" in reasons[12] and "secondary designation of K20A00B" in reasons[14]
    assert "missing" in reasons[15] and "not an MJD" in reasons[16]
    assert scalar(connection, "SELECT format FROM catalog_sources") == "replica"
    assert "unchanged" in cli("catalog", "load", url).out


def test_a_database_that_is_no_replica_is_refused(cli, new_database):
    url = new_database(empty=True)
    assert "no table mpc_orbits" in cli("catalog", "load", url, check=False).err
    with connect(url) as replica:
        replica.execute("CREATE TABLE public.mpc_orbits (q float8)")
    assert "lacks the columns" in cli("catalog", "load", url, check=False).err


@pytest.mark.parametrize("name", ["CK25N010", "0073P", "PK05L010", "J94P01b", "SK19S010", "J013S"])
def test_a_replicas_comets_and_satellites_are_no_asteroids(name):
    with pytest.raises(ValueError, match="comet or a natural satellite"):
        from_replica({"packed_primary_provisional_designation": name})
