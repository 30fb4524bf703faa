"""One settings file for every command."""

import json

import pytest

from heliolinc_db.cli.main import build_parser, main
from heliolinc_db.cli.registry import all_parsers
from tests.skies import rows, simulate


@pytest.fixture
def settings(tmp_path):
    def write(text):
        (tmp_path / "site.toml").write_text(text)
        return tmp_path / "site.toml"

    return write


def test_every_command_takes_a_file():
    assert all("--config" in parser.format_help() for parser in all_parsers(build_parser()))


def test_commands_share_a_file(url, settings, tmp_path, capfd):
    (tmp_path / "inbox").mkdir()
    simulate(5).write(tmp_path / "inbox/sky.csv")
    (tmp_path / "inbox/notes.log").write_text("no observations")
    shared = settings(
        f'db = "{url}"\nfolder = "inbox"\nsettle_seconds = 0\nexclude = ["*.log"]\nname = "A"\n'
        'preset = "tno"\n[nightly]\npreset = "default"\n[status]\njson = true\n'
        '[export]\noutput = "out.txt"\nformat = "orbits"\nid = [1, 2]'
    )
    for words in (["nightly"], ["export"], ["ingest", str(tmp_path / "inbox")], ["db", "prune"]):
        assert main([*words, "--config", str(shared)]) == 0
    assert rows(url, "SELECT preset FROM runs") == [("default",)]
    assert len((tmp_path / "out.txt").read_text().splitlines()) == 3
    assert main(["export", "--config", str(shared), "--id", "3"]) == 0
    assert len((tmp_path / "out.txt").read_text().splitlines()) == 2
    capfd.readouterr()
    assert main(["--config", str(shared), "status"]) == 0
    assert json.loads(capfd.readouterr().out)["files"] == 1


def test_the_station_and_output_of_other_commands_do_not_reach_export_and_sql(
    cli, demo_url, settings, tmp_path
):
    file = settings('station = "F51"\noutput = "out.csv"')
    assert cli("sql", "--csv", "SELECT 1 n", "--config", file).out == "n\n1\n"
    cli("export", "--format", "orbits", "--config", file, db=demo_url)
    assert len((tmp_path / "out.csv").read_text().splitlines()) > 250
    own = settings('[export]\nstation = "F51"')
    assert "no linkage is selected" in cli("export", "--config", own, db=demo_url).err


def test_the_command_line_wins_even_with_the_default_value(cli, settings):
    file = settings("[db-prune]\nkeep_days = -1")
    assert "0 or more" in cli("db", "prune", "--config", file, check=False).err
    cli("db", "prune", "--config", file, "--keep-days", 120)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wokers = 2", "did you mean workers?"),
        ("strct = false", "did you mean strict?"),
        ("[link]\nstation = 'X05'", "station is no option of [link]"),
        ("[nightyl]\njson = true", "did you mean nightly?"),
        ("config = 'other.toml'", "config is no option"),
        ("strict = 'yes'", "true or false"),
        ("time_scale = 'gps'", "not one of"),
        ("station = ['X05', 'I41']", "one value"),
    ],
)
def test_a_wrong_setting_exits_with_2_and_creates_nothing(settings, tmp_path, capfd, text, cause):
    words = ["ingest", "a.csv", "--db", str(tmp_path / "db"), "--config", str(settings(text))]
    assert main(words) == 2
    assert "site.toml" in (err := capfd.readouterr().err) and cause in err
    assert not (tmp_path / "db").exists()
