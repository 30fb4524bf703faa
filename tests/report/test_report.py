"""`report` and `show`. test_in_browser.py runs the page."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import heliolinc_db
from heliolinc_db.jobs.demo import EFFICIENCY, NIGHTS, demo_sky, write_demo_files
from heliolinc_db.orbits.satellites import NAMES
from heliolinc_db.report.figures import BLUE, FAMILIES, column, sky_map, track_and_residuals
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.store.core.connection import scalar

MARKUP = '</script><img src=x onerror="1"><!--$title &amp;'
SVG = "{http://www.w3.org/2000/svg}"


def table_of(page):
    return json.loads(re.search(r'<script id="linkages-data"[^>]*>(.*?)</script>', page)[1])["rows"]


def test_the_page_has_every_part_and_fetches_nothing(cli, demo_url, linked, tmp_path):
    cli("report", "--output", tmp_path / "r.html", "--panels", tmp_path / "p.svg", db=demo_url)
    page = (tmp_path / "r.html").read_text()
    stored = linked.execute(
        "SELECT linkage_id, (last_seen AT TIME ZONE 'UTC')::date::text,"
        " round(q_au::numeric, 3)::float8, coalesce('fails: ' || reason, 'passes')"
        " FROM linkage_summary JOIN mpc_acceptance USING (linkage_id) ORDER BY 1"
    ).fetchall()
    assert [(row[0], row[7], row[9], row[16]) for row in table_of(page)] == stored
    assert "fails: unbound orbit" in page and "This needs the exposures" in page
    pictures = [
        ElementTree.fromstring(svg) for svg in re.findall(r"(?s)<svg xmlns.*?\n</svg>", page)
    ]
    assert [len(picture) for picture in pictures] == [3, 1, 3, 3] + [3] * 12
    assert f"{scalar(linked, 'SELECT count(*) FROM tracklets'):,}" in page
    assert "<dd>hyperbolic</dd>" in page and "Distribution of H" in page
    assert not re.search(r'src=|href="[^#]|url\(|\bnan\b', re.sub("data-first.*", "", page))
    assert (tmp_path / "p.svg").read_text() in page


def test_an_objects_arrows_coincide_in_the_third_panel_alone(cli, demo_url, tmp_path):
    cli("report", "--panels", tmp_path / "p.svg", db=demo_url)
    spreads = []
    for panel in ElementTree.parse(tmp_path / "p.svg").getroot():
        paths = [p.get("d") for p in panel.find(f"{SVG}svg") if p.get("opacity") == "1"]
        tails = [np.array(re.findall(r"M(\S+) (\S+)", path), float) for path in paths]
        spreads.append(np.median([np.ptp(places, axis=0).max() for places in tails]))
    assert spreads[2] < 15 and min(spreads[:2]) > 100


def test_a_run_or_a_lunation_has_only_its_own_linkages(cli, demo_url, linked, tmp_path):
    visits = survey.nightly_visits([61015, 61017])
    later = survey.observe_bodies(np.random.default_rng(2), demo_sky()[0][:5], visits)
    write_detections(tmp_path / "later.csv", later)
    cli("ingest", tmp_path / "later.csv", db=demo_url)
    cli("link", db=demo_url)
    lunation = scalar(linked, "SELECT max(lunation) FROM nights")
    run, month, first = (
        cli("report", *words, db=demo_url).out
        for words in (["--run", "last"], ["--lunation", lunation], ["--run", 1])
    )
    assert table_of(run)[0][0] == table_of(month)[0][0] and len(table_of(month)) == 5
    assert len(table_of(run)) == 5 and len(table_of(first)) > 290
    assert "<h1>Run 2</h1>" in run and "20 observations on 2 nights" in run
    assert "Of these, 5 grew from an earlier linkage" in run and "Of these" not in first
    assert "no complete run 3" in cli("report", "--run", 3, db=demo_url, check=False).err
    assert "no observations" in cli("report", "--lunation", 3, db=demo_url, check=False).err


def test_an_empty_database_has_an_empty_report(cli):
    assert table_of(cli("report").out) == []
    assert "link` first" in cli("report", "--run", "last", check=False).err


def test_every_orbit_class_has_a_colour():
    source = (Path(__file__).parents[2] / "sql/20_orbit_class.sql").read_text()
    classes = set(re.findall(r"(?:THEN|ELSE) '(.*?)'", source))
    classes |= {f"satellite of {planet}" for planet in NAMES}
    assert classes == {name for _, names in FAMILIES.values() for name in names}


@pytest.fixture
def marked_up(cli, demo_url, linked):
    linked.execute("UPDATE observations SET trksub = %s", [MARKUP])
    linked.execute("UPDATE linkages SET known_object = %s", [MARKUP])
    linked.execute("UPDATE runs SET preset = %s", [MARKUP])
    return cli("report", "--run", 1, db=demo_url).out


def test_names_made_of_markup_stay_text(marked_up):
    assert "<img" not in marked_up and "<!--" not in marked_up
    assert marked_up.count("</script>") == 4 and "<dd>&lt;/script&gt;&lt;img" in marked_up
    assert table_of(marked_up)[0][1] == table_of(marked_up)[0][3] == MARKUP


@given(st.floats(0, 360, exclude_max=True), st.floats(-90, 90), st.floats(0, 1), st.text())
def test_any_track_is_drawn_inside_a_well_formed_picture(ra_deg, dec_deg, step_deg, title):
    track = [
        {"ra_deg": (ra_deg + k * step_deg) % 360, "dec_deg": dec_deg, "mjd_utc": 6e4 + k,
         "outlier": False, "residual_ra_arcsec": 0.0, "residual_dec_arcsec": None}
        for k in range(3)
    ]  # fmt: skip
    picture = ElementTree.fromstring(track_and_residuals(title, track))
    dots = picture[0].find(f"{SVG}svg/{SVG}path[@stroke='{BLUE}'][@stroke-width='6']").get("d")
    assert dots.count("M") == 3 or step_deg < 0.01 or abs(dec_deg) > 89


def test_show_follows_a_merge_and_draws_a_picture(cli, demo_url, linked, tmp_path):
    linked.execute("INSERT INTO linkage_aliases VALUES (9001, 7)")
    linked.execute("INSERT INTO linkage_history VALUES (9001, 1, now(), 'merged', 7)")
    linked.execute("UPDATE observations SET trksub = E'\\x1b[2J'")
    shown = cli("show", 9001, "--picture", tmp_path / "7.svg", db=demo_url).out
    assert "now part of linkage 7" in shown and "9001 merged into 7 by run 1" in shown
    n_members = scalar(linked, "SELECT count(*) FROM linkage_members WHERE linkage_id = 7")
    assert shown.count(r"\x1b[2J") == n_members and "\x1b" not in shown
    assert "Linkage 7" in "".join(ElementTree.parse(tmp_path / "7.svg").getroot().itertext())


def test_show_says_what_became_of_a_linkage(cli, demo_url):
    cli("reject", 7, "--reason", "a ghost", db=demo_url)
    gone, never = (cli("show", number, db=demo_url, check=False) for number in (7, 10**17))
    assert gone.status == 1 and re.search(r"rejected by an analyst .*\(a ghost\)", gone.err)
    assert "there is no linkage" in never.err


def test_the_page_opens_with_new_neos_and_targets(cli, demo_url, linked):
    query = "SELECT linkage_id FROM orbits WHERE q_au < 1.3 ORDER BY earth_moid_au"
    neos = [number for (number,) in linked.execute(query)]
    linked.execute("UPDATE linkages SET known_object = 'K07Tf8A' WHERE linkage_id = %s", neos[:1])
    linked.execute("UPDATE observations SET trksub = 'n' || night")
    page = cli("report", db=demo_url).out
    opening = page[: page.index('id="nights"')]
    alerts, new, targets = re.findall(r"(?s)<table>(.*?)</table>", opening)
    assert alerts.index("is unbound") < alerts.index("is a new NEO")
    assert re.findall(r"<tr><td>(?:<a.*?>)?(\d+)", new) == list(map(str, neos[1:11]))
    assert targets.count("<tr><td>") == 10 and "from X05 in the night of" in page
    rows = table_of(page)
    assert {row[0] for row in rows if "neo" in row} == set(neos)
    n_nights = scalar(linked, "SELECT n_nights FROM linkages ORDER BY linkage_id")
    assert len(re.findall(r"'n\d+'", str(rows[0]))) == n_nights
    assert all(page.count(words) == 12 for words in (">MOID<", "<dt>MPC rules", ">Light curve<"))


def test_the_targets_take_a_station_and_a_limiting_magnitude(cli, demo_url):
    with heliolinc_db.connect(demo_url) as client:
        tonight = client.report(station="f51", max_mag=21).tonight
        wanted = heliolinc_db.Filters(max_mag=21, min_altitude_deg=30, limit=10)
        listed = client.targets("F51", night="2025-11-28", filters=wanted)
    assert [row["linkage_id"] for row in tonight.targets] == listed["linkage_id"].tolist() != []
    assert "no fainter than V = 21, each at its highest from F51" in tonight.outlook
    for words, cause in (
        (("--station", "F5L"), "not in the st"),
        (("--max-mag", "nan"), "from -30"),
    ):
        assert cause in cli("report", *words, check=False).err


def test_nights_and_efficiency_agree_with_the_simulation(cli, demo_url, linked, tmp_path):
    write_demo_files(tmp_path)
    cli("exposures", "load", tmp_path / "exposures.csv", db=demo_url)
    cli("catalog", "load", tmp_path / "orbits.json", db=demo_url)
    cli("link", db=demo_url)
    with heliolinc_db.connect(demo_url) as client:
        report = client.report()
    for sample in ("catalogue", "linkages"):
        bins = [row for row in report.efficiency if row["sample"] == sample]
        n_detected, n_expected = (column(bins, name).sum() for name in ("n_detected", "n_expected"))
        assert n_expected > 300 and n_detected / n_expected == pytest.approx(EFFICIENCY, abs=0.025)
    assert "Of catalogue objects" in (page := report.html()) and "Of linkages" in page
    assert column(report.nights, "night").tolist() == list(NIGHTS)
    assert column(report.nights, "n_observations").sum() == len(demo_sky()[1])
    assert column(report.nights, "n_first_seen").sum() == len(report.linkages)
    n_linked = scalar(linked, "SELECT sum(n_observations) FROM linkages")
    assert column(report.nights, "n_linked").sum() == n_linked


@given(st.floats(0, 359), st.floats(0.1, 300), st.floats(-89, 40), st.floats(0.1, 49))
def test_the_sky_map_fits_any_field(ra_deg, width_deg, dec_deg, height_deg):
    places = [
        {"ra_deg": (ra_deg + share * width_deg) % 360, "dec_deg": dec_deg + share * height_deg}
        for share in np.linspace(0, 1, 20)
    ]
    frame = ElementTree.fromstring(sky_map([], places))[0].find(f"{SVG}svg")
    dots = np.array(re.findall(r"M(\S+) (\S+?)h0", frame[0].get("d")), float)
    assert len(dots) == 20
    assert (
        np.ptp(dots, axis=0) > 0.9 * np.array([frame.get("width"), frame.get("height")], float)
    ).all()


def test_show_has_six_elements_with_the_errors_that_the_covariance_gives(cli, demo_url, linked):
    """Orbits are drawn from the covariance, and turned into elements in SQL."""
    query = "SELECT state, covariance, epoch_mjd_tdb FROM orbits WHERE linkage_id = %s"
    best = scalar(linked, "SELECT linkage_id FROM orbits WHERE e < 1 ORDER BY sigma_e / e LIMIT 1")
    state, covariance, epoch = linked.execute(query, [best]).fetchone()
    draws = np.random.default_rng(0).multivariate_normal(state, covariance, 300, method="cholesky")
    query = "SELECT node_deg, argperi_deg, mean_anomaly_deg, peri_mjd_tdb FROM elements_of(%s, %s)"
    drawn = np.array([linked.execute(query, [one, epoch]).fetchone() for one in draws.tolist()])
    shown = cli("show", best, db=demo_url).out
    assert re.search(f"(?m)^epoch +MJD {epoch:.5f} TDB", shown)
    for label, values in zip(("node", "argperi", "M", "peri time"), drawn.T, strict=True):
        value, sigma = map(float, re.search(rf"(?m)^{label} \D+(\S+) \+/- (\S+)", shown).groups())
        assert sigma == pytest.approx(values.std(), rel=0.2) and abs(value - values.mean()) < sigma
    linked.execute("UPDATE orbits SET sigma_i_deg = 3 * sigma_i_deg")  # as sampled orbits may give
    assert re.search(r"(?m)^node +about \d+ deg", cli("show", best, db=demo_url).out)


def test_no_message_has_a_wrong_plural_an_exponent_or_an_error_of_zero(cli, demo_url, linked):
    commands = (["status"], ["link"], ["alerts"], ["show", 7], ["fit", "--linkage", 7],
                ["targets", "--station", "X05", "--at", 61008, "--limit", 1])  # fmt: skip
    outcomes = [cli(*words, db=demo_url) for words in commands]
    said = "".join(re.sub("database .*", "", one.out) + one.err for one in outcomes)
    assert "1 target\n" in said and "Positions have their stated errors" in said
    assert not re.findall(r"(?<![\w.,]) 1 [a-z]{3,}s\b|\de[-+]\d|\+/- 0(?:\.0*)?\s|\bnan\b", said)
