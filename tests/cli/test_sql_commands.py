import io
import json
import subprocess
import sys
import warnings

import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.cli import table
from heliolinc_db.cli.main import main
from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.server.clients import client
from heliolinc_db.store.server.database import open_database


def test_values_print_as_postgresql_prints_them(cli):
    query = (
        """SELECT true t, NULL n, 0.1::real r, 9007199254740993 i, '{1,2}'::int[] a, 'x,"%s' s"""
    )
    assert (
        cli("sql", "--csv", query).out == 't,n,r,i,a,s\nt,,0.1,9007199254740993,"{1,2}","x,""%s"\n'
    )
    assert cli("sql", "--csv", "SELECT code FROM stations WHERE false").out == "code\n"


EVERY_TYPE = r"""
SELECT n AS id, 9007199254740993 * nullif(n, 2) AS big, 0.5::float8 * nullif(n, 2) AS q_au,
       nullif(n, 2) = 1 AS yes, 1.25 AS exact, E'=é\x1b<%s' AS name, NULL AS nothing, n + 1, n + 2,
       ARRAY[n, NULL] AS list, ARRAY[[1.5, 2], [3, 4]]::float8[] AS matrix, '{"a": [1]}'::jsonb,
       '[1, "x", {}]'::jsonb AS mixed, interval '1 day', int4range(1, 3), '\x00ff'::bytea,
       timestamptz '2020-01-02 03:04:05+02' AS seen, date '2020-01-02' AS "Nuit, é", n AS "ID"
FROM generate_series(1, 2) n
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["parquet", "fits", "FITS.gz", "vot", "xml", "ecsv", "csv"])
def test_the_suffix_chooses_the_kind_of_table(cli, tmp_path, suffix):
    path = tmp_path / f"rows.{suffix}"
    assert "wrote 2 rows" in cli("sql", EVERY_TYPE, "-o", path).err
    if suffix == "parquet":
        columns = pq.read_table(path).to_pydict()
        assert columns["list"] == [[1, None], [2, None]] and columns["yes"] == [True, None]
    else:
        with warnings.catch_warnings(action="ignore"):
            back = Table.read(path)
        columns = {name: back[name].tolist() for name in back.colnames}
        assert suffix == "csv" or back["q_au"].unit == "au"
    assert (columns["big"], columns["q_au"]) == ([9007199254740993, None], [0.5, None])
    assert len(columns) == 19 and "01:04:05" in str(columns["seen"][0])
    assert "wrote 0 rows" in cli("sql", EVERY_TYPE + "WHERE false", "-o", path).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["DELETE FROM stations RETURNING code", "-o", "x.txt"], "names no kind of table"),
        (["DELETE FROM stations RETURNING code", "-o", "absent/x.fits"], "cannot be written"),
        (["SELECT 1", "--csv", "-o", "x.fits"], "leave out --csv"),
        (["SELECT nonsense", "-o", "x.fits"], "nonsense"),
        (["SET jit = off", "-o", "x.fits"], "returned no table"),
        (["SELECT 'infinity'::date", "-o", "x.fits"], "cast it to text"),
        ([f"SELECT {', '.join(f'1 a{k}' for k in range(1000))}", "-o", "x.fits"], "999 columns"),
    ],
)
def test_a_table_that_cannot_be_written_leaves_the_old_file(
    cli, connection, tmp_path, monkeypatch, words, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.fits").write_text("old")
    assert cause in cli("sql", *words, check=False).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    assert scalar(connection, "SELECT count(*) FROM stations") > 2000


def test_a_table_is_aligned_and_cannot_drive_the_terminal(cli):
    out = cli("sql", r"SELECT * FROM (VALUES (1, E'\033[2J'), (200, '星')) v (n, name)").out
    assert out.splitlines() == ["  n  name", "---  -------", r"  1  \x1b[2J", "200  星"]


def test_a_table_prints_before_its_rows_end(capsys):
    def rows():
        yield from ([n] for n in range(table.MEASURED_ROWS + 5))
        assert capsys.readouterr().out.count("\n") > table.MEASURED_ROWS

    assert table.print_table(["n"], rows()) == table.MEASURED_ROWS + 5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_query_from_standard_input(cli, monkeypatch, encoding):
    text = "-- é\r\nSELECT 'é' AS x;\r\n".encode(encoding)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert cli("sql", "--csv", "-").out == "x\né\n"


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("DELETE FROM stations; SELECT nonsense FROM linkages", 'column "nonsense" does not exist'),
        ("SELECT 1 / (3000 - n) FROM generate_series(1, 4000) n", "division by zero"),
        ("COPY stations FROM STDIN", "psql"),
        (" ", "empty"),
    ],
)
def test_a_bad_query_is_explained_and_changes_nothing(cli, connection, query, cause):
    outcome = cli("sql", query, check=False)
    assert outcome.status == 1 and cause in outcome.err
    assert scalar(connection, "SELECT count(*) FROM stations") > 2000


def test_psql_takes_its_own_options_and_gives_its_own_status(cli):
    assert cli("psql", "-qAt", "-c", "SELECT count(*) FROM observations").out == "0\n"
    assert cli("psql", "-c", "SELECT nonsense", check=False).status == 1


def test_no_secret_is_among_a_clients_arguments(url):
    secret_url = f"{url}{'&' if '?' in url else '?'}sslpassword=hunter3"
    if "password" not in conninfo_to_dict(url):
        secret_url += "&password=hunter2"
    with open_database(secret_url) as database, client(database, "psql") as psql:
        assert not any("hunter" in word or "password" in word for word in psql.command)
        assert "PGPASSWORD" in psql.environment


@pytest.mark.parametrize(
    "target",
    [
        "postgresql://me:hunter2@/db?host={socket}",
        "postgresql://me:a@hunter2@/db?host={socket}",
        "postgresql://me:hunter2/a@/db?host={socket}",
        "postgresql://me:hunter2%zz@/db?host={socket}",
        "postgresql:///db?host={socket}&password=hunter2&nonsense",
        "postgresql+psycopg://me:hunter2@/db?host={socket}",
        "host={socket} password=hunter2",
    ],
)
def test_no_password_is_in_an_error(capsys, tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    target = target.format(socket=tmp_path)
    assert main(["--db", target, "status"]) != 0
    with pytest.raises(SystemExit):
        main(["status", target])
    assert "hunter2" not in "".join(capsys.readouterr()) and not list(tmp_path.iterdir())


def test_status_as_json(cli):
    status = json.loads(cli("status", "--json").out)
    assert (status["observations"], status["linkages"], status["last_run"]) == (0, 0, None)


def test_start_and_stop_leave_the_users_own_server_alone(cli):
    assert cli("start", check=False).status == 1
    assert "left alone" in cli("stop").err


def test_text_reaches_a_pipe_whole_in_any_locale(url, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    words = [sys.executable, "-m", "heliolinc_db", "--db", url, "sql", "--csv", "VALUES ('Vereš')"]
    assert subprocess.check_output(words).decode().split()[-1] == "Vereš"
