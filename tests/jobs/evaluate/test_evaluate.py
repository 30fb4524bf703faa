"""`evaluate` and `tune`, on a simulated sky and on a real lunation."""

import csv
import json

import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.simulation.sweep import Point, suggested_radius
from heliolinc_db.store.core.connection import scalar

HEADER = ["station", "mjd_utc", "ra_deg", "dec_deg", "object", "class"]


@pytest.fixture(scope="module")
def truth_rows():
    rows = demo_sky()[1][["station", "mjd_utc", "ra_deg", "dec_deg", "body"]].tolist()
    return [
        [station, *place, f"b{body}" if body >= 0 else "", "odd" if body % 2 else "even"]
        for station, *place, body in rows
    ]


def write(path, rows, header=HEADER, encoding="utf-8", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows([header, *rows])
    return path


def evaluated(cli, db, *words):
    return json.loads(cli("evaluate", "--json", *words, db=db).out)


def test_scores_are_stored_by_class(cli, demo_url, linked, truth_rows, tmp_path):
    shown = cli("evaluate", write(tmp_path / "truth.csv", truth_rows), db=demo_url).out
    scores = linked.execute(
        "SELECT class, n_linkable, n_found, purity FROM evaluation_scores ORDER BY class"
    ).fetchall()
    even, odd, everything = scores
    assert [row[0] for row in scores] == ["even", "odd", None] and "even" in shown
    assert even[2] + odd[2] == everything[2] >= 0.97 * everything[1] > 280 and everything[3] > 0.99
    assert everything[2] == scalar(
        linked,
        "SELECT count(*) FROM evaluated_objects JOIN evaluated_linkages USING (linkage_id, object)"
        " WHERE found AND verdict = 'pure'",
    )


def test_one_wrong_label_makes_a_linkage_valid_and_one_missing_does_not(
    cli, demo_url, truth_rows, tmp_path
):
    before = evaluated(cli, demo_url, write(tmp_path / "a.csv", truth_rows))["totals"]
    rows = [list(row) for row in truth_rows if row[4] != "b3"]
    next(row for row in rows if row[4] == "b1")[4] = ""
    rows.remove(next(row for row in rows if row[4] == "b2"))
    after = evaluated(cli, demo_url, write(tmp_path / "b.csv", rows))
    changes = [after["totals"][key] - before[key] for key in ("n_found", "n_valid", "n_linkable")]
    assert changes == [-2, 1, -1] and after["n_unlabelled"] == 1


def test_a_truth_file_as_a_spreadsheet_saves_it(cli, demo_url, truth_rows, tmp_path):
    clean = evaluated(cli, demo_url, write(tmp_path / "a.csv", truth_rows))
    rows = [[str(value).replace(".", ",") for value in row] for row in truth_rows]
    header = ["Station", "MJD_UTC", "RA (deg)", "Dec (deg)", "Body", "Class"]
    path = write(tmp_path / "b.csv", rows, header, "utf-16", delimiter=";")
    assert "--column object=NAME" in cli("evaluate", path, db=demo_url, check=False).err
    assert (
        evaluated(cli, demo_url, path, "--column", "object=Body")["by_class"] == clean["by_class"]
    )


def test_a_mistyped_class_is_outvoted_with_a_warning(cli, demo_url, truth_rows, tmp_path):
    rows = [list(row) for row in truth_rows]
    next(row for row in rows if row[4] == "b1")[5] = "ODD."
    outcome = cli("evaluate", write(tmp_path / "a.csv", rows), db=demo_url)
    assert "ODD." not in outcome.out and "several classes, as 'b1' does" in outcome.err


def test_refusals_name_their_cause(cli, demo_url, truth_rows, tmp_path):
    late = write(tmp_path / "late.csv", [[row[0], row[1] + 0.01, *row[2:]] for row in truth_rows])
    damaged = write(tmp_path / "bad.csv", [*truth_rows, ["X05", 61000, "far", 0, "b1", ""]])
    for words, cause in (
        (["evaluate"], "no stored observation has a designation"),
        (["evaluate", late], "no row is within 1 s"),
        (["evaluate", late, "--window", "nan"], "positive"),
        (["evaluate", damaged, "--strict"], f"line {len(truth_rows) + 2}: ra_deg 'far'"),
        (["tune", "--lunation", "3"], "lunation 3 has no observations"),
        (["tune", "--radii", "5"], "values of radius"),
    ):
        outcome = cli(*words, db=demo_url, check=False)
        assert outcome.status == 1 and cause in outcome.err
    assert "left out of the truth" in cli("evaluate", damaged, db=demo_url).err
    assert "run `heliolinc-db link` first" in cli("evaluate", late, check=False).err
    assert "ingest" in cli("tune", check=False).err


def test_the_inputs_own_designations(cli, connection, truth_rows, tmp_path):
    rows = [[*row[:4], pack(row[4][1:] + "1")] for row in truth_rows if row[4] in ("b1", "b2")]
    cli("ingest", write(tmp_path / "named.csv", rows, [*HEADER[:4], "designation"]))
    cli("link", "--preset", "main-belt")
    cli("evaluate")
    found = connection.execute("SELECT object, class, found FROM evaluated_objects ORDER BY 1")
    assert found.fetchall() == [("00011", "unclassified", True), ("00021", "unclassified", True)]


def test_the_sweep_counts_the_clusters_that_the_paper_preset_stores(cli, connection, tmp_path):
    write_detections(tmp_path / "sky.csv", demo_sky()[1])
    (tmp_path / "p.toml").write_text('extends = "paper"\n[paper]\nradius = 2e-4')
    cli("ingest", tmp_path / "sky.csv")
    assert "The S-curve" in cli("tune", "--radii", "2e-4,4e-4,1e-3", "--dt", "5", "--one-grid").out
    cli("link", "--preset", tmp_path / "p.toml")
    swept = scalar(connection, "SELECT n_clusters FROM sweep_points WHERE radius_rad = 2e-4")
    whole = "SELECT count(*) FROM validations WHERE test = 'subset' AND passed"
    assert swept >= scalar(connection, whole) > 0.98 * swept > 50  # Equal fits are stored once.


def test_the_suggested_radius_is_on_the_plateau():
    radii = np.geomspace(1e-4, 1e-2, 21)

    def suggestion(counts):
        pairs = zip(radii.tolist(), counts, strict=True)
        return suggested_radius([Point("nominal", 5, radius, int(n)) for radius, n in pairs])

    real, chance = 500 * -np.expm1(-((radii / 3e-4) ** 3)), (radii / 1e-3) ** 4
    assert 5e-4 < suggestion(real + chance) < 1.5e-3
    assert suggestion(chance) is None and suggestion(0 * radii) is None


def test_january_2016(url, data):
    truth = data / "jan2016/truth.csv"
    with heliolinc_db.connect(url) as client:
        client.ingest(data / "jan2016/tracklets.obs")
        client.link()
        totals = client.evaluate(truth).totals
        options = heliolinc_db.TuneOptions(
            radii_rad=(4e-4, 2e-3, 1e-2), dts_days=(5,), finer_grids=False
        )
        small, papers, large = client.tune(truth, sweep=options).points
    assert totals.n_linkable == 465 and totals.n_found >= 450 and totals.purity > 0.99
    assert small.n_pure_objects < 400 < papers.n_pure_objects > large.n_pure_objects
    assert small.n_valid_objects < papers.n_valid_objects <= large.n_valid_objects
    assert small.n_erroneous < papers.n_erroneous < large.n_erroneous
