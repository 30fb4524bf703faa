import pytest

from heliolinc_db.store.core.connection import connect


@pytest.mark.parametrize(("given", "idle"), [("", "60"), ("keepalives_idle=5", "5")])
def test_both_ends_watch_for_a_machine_that_has_gone(url, given, idle):
    with connect(url + (given and f"{'&' if '?' in url else '?'}{given}")) as connection:
        assert connection.info.get_parameters()["keepalives_idle"] == idle
        asked = "SELECT source FROM pg_settings WHERE name LIKE 'tcp_keepalives%'"
        assert connection.execute(asked).fetchall() == [("session",)] * 3
