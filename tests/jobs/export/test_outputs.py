"""A name that ends in a slash is a folder's, whether or not there is one."""

import json

import pytest

from heliolinc_db.api import connect
from heliolinc_db.cli.main import main
from heliolinc_db.errors import UserError

JSON = ("export", "--format", "mpc-json", "--name", "A. Observer", "--email", "a@example.org")


def test_a_missing_outbox_is_made(cli, demo_url, tmp_path):
    (tmp_path / "settings.toml").write_text('output = "second/"')
    cli(*JSON, "--limit", 1, "--output", f"{tmp_path}/first/outbox/", db=demo_url)
    cli(*JSON, "--limit", 1, "--config", tmp_path / "settings.toml", db=demo_url)
    with connect(demo_url) as client:
        client.export(f"{tmp_path}/third/", "mpc-json", name="A. B", email="a@b.org", limit=1)
        with pytest.raises(UserError, match="names a folder: for csv, name a file in it"):
            client.export(f"{tmp_path}/fourth/")
    for folder in ("first/outbox", "second", "third"):
        assert (
            len(json.loads((tmp_path / folder / "identifications.json").read_text())["links"]) == 1
        )
    done = cli(*JSON, "--output", f"{tmp_path}/settings.toml/", db=demo_url, check=False)
    assert done.status == 1 and "cannot be made" in done.err
    assert not (tmp_path / "fourth").exists()


@pytest.mark.parametrize("command", [["report", "--output"], ["db", "backup"]])
def test_what_is_one_file_refuses_a_folders_name(tmp_path, capsys, command):
    with pytest.raises(SystemExit):
        main(["--db", str(tmp_path / "db"), *command, f"{tmp_path}/outbox/"])
    assert "names a folder: name a file in it" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
