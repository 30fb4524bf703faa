"""Trails, scores and signs, from the file to the tables."""

from heliolinc_db.jobs.ingest.run import ingest
from tests.observation_files import rows_of

PLACE = "mjd_utc,ra_deg,dec_deg,station"
ROW = "60370.25,180,10,G96"


def test_a_copy_brings_its_trail(connection, tmp_path):
    trail = {"trail_length_arcsec": 8, "trail_angle_deg": 20, "exposure_s": 30}
    (tmp_path / "a.csv").write_text(f"{PLACE}\n{ROW}\n")
    (tmp_path / "b.csv").write_text(f"{PLACE},{','.join(trail)}\n{ROW},8,200,30\n")
    assert ingest(connection, [tmp_path])[1].updated == 1
    for source in ("observations", "cone_search(180, 10, 1)", "observations_among('{[0,9)}')"):
        assert rows_of(connection, f"SELECT {', '.join(trail)} FROM {source}") == [trail]
