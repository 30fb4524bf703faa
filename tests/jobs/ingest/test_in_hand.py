"""Tracklets are formed from the rows in hand only where those are what the tables hold."""

import numpy as np
import pytest

from heliolinc_db.jobs.tracklets import form
from heliolinc_db.store.observations import tracklets
from tests.skies import NIGHTS, simulate


@pytest.fixture
def reads(monkeypatch):
    """Each time that stored rows are read back. Those that are not must be the same."""
    read, form_batch, calls = tracklets.read_unformed, form._form_batch, []

    def checked(connection, bounds, stored, *others, **options):
        ours, theirs = (np.sort(rows) for rows in (stored, read(connection, bounds)))
        for name in ours.dtype.names:
            np.testing.assert_array_equal(ours[name], theirs[name], name)
        form_batch(connection, bounds, stored, *others, **options)

    monkeypatch.setattr(form, "_form_batch", checked)
    monkeypatch.setattr(tracklets, "read_unformed", lambda *given: calls.append(1) or read(*given))
    return calls


def test_only_nights_that_had_rows_before_are_read_back(cli, tmp_path, reads):
    sky = simulate(3)
    cli("ingest", *(sky.on(night).write(tmp_path / f"{night}.csv") for night in NIGHTS[:2]))
    assert not reads
    cli("ingest", simulate(5).on(*NIGHTS[1:3]).write(tmp_path / "more.csv"))
    assert reads


@pytest.mark.parametrize("name", ["ztf_alerts.parquet", "residuals.psv", "sixty.obs"])
def test_rows_in_hand_are_those_of_the_table(cli, data, reads, name):
    cli("ingest", data.parent / "cases" / name)
    assert not reads
