"""A file that exhausts memory is refused, and the next is stored."""

import numpy as np
import pytest

from heliolinc_db.formats.tables import rows
from heliolinc_db.jobs.ingest import storing
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.store.core.connection import scalar
from tests.observation_files import CSV


@pytest.mark.parametrize(("module", "step"), [(rows, "interpret"), (storing, "healpix_of")])
def test_only_that_file_is_refused(connection, tmp_path, monkeypatch, module, step):
    def exhaust(*_):
        monkeypatch.undo()
        np.empty(1 << 62, np.uint8)

    (tmp_path / "a.csv").write_text(CSV.replace("6037", "6038"))
    (tmp_path / "b.csv").write_text(CSV)
    monkeypatch.setattr(module, step, exhaust)
    first, second = ingest(connection, [tmp_path], keep_going=True)
    assert "a.csv: there is not enough memory" in first.error
    assert second.stored == scalar(connection, "SELECT count(*) FROM observations") == 3
    assert scalar(connection, "SELECT count(*) FROM files") == 1
