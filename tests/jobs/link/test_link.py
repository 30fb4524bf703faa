"""What `link` finds, on simulated skies that each hold one difficulty."""

import numpy as np
import pytest

from heliolinc_db.jobs.pool import Pool
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY, POPULATIONS, Patch, opposition
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, GM_SUN
from heliolinc_db.sky.directions import to_equatorial
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.store.core.connection import connect
from tests.skies import NIGHTS, Sky, members, partition, rows, simulate, value

MIDDLE = 60997.0
EVERY_POPULATION = dict.fromkeys(POPULATIONS, 4)
PRESETS = pytest.mark.parametrize("preset", ["default", "paper"])


@pytest.fixture
def run(cli, url, tmp_path):
    """Ingests a sky and links it, and returns the linkage of each body that is found."""

    def run(sky, *options, name="sky.csv", db=url):
        cli("ingest", sky.write(tmp_path / name), db=db)
        cli("link", *options, db=db)
        return sky.found(db)

    return run


def sky_of_states(states, visits):
    bodies = np.zeros(len(states), BODY)
    bodies["epoch_mjd_tdb"], bodies["state"], bodies["h_mag"] = MIDDLE, states, 22
    seen = survey.observe_bodies(np.random.default_rng(0), bodies, visits)
    return Sky(bodies, survey.as_observed(seen))


def earth():
    return earth_states(planets_between(MIDDLE, MIDDLE), np.array([MIDDLE]))[0]


def test_the_default_finds_every_population_and_all_of_its_observations(run, url):
    sky = simulate(EVERY_POPULATION)
    assert len(run(sky)) == len(sky.bodies)
    assert sum(map(len, members(url).values())) == (sky.detections["body"] >= 0).sum()


@pytest.mark.parametrize("population", POPULATIONS)
def test_each_population_has_a_preset(run, population):
    assert len(run(simulate({population: 6}), "--preset", population)) == 6


@PRESETS
@pytest.mark.parametrize(
    ("ra_deg", "dec_deg", "first_night"),
    [(0, 0, 60935), (90, 89.9, 61022), (270, -89.9, 60845)],
    ids=["RA 0", "north pole", "south pole"],
)
def test_no_place_on_the_sphere_is_special(run, preset, ra_deg, dec_deg, first_night):
    visits = survey.nightly_visits(first_night + np.array([0, 2, 4, 6]))
    sky = simulate(12, visits, patch=Patch(ra_deg, dec_deg, 0.3, first_night + 4))
    found = run(sky, "--preset", preset)
    around = [
        b for b in found if np.ptp(sky.detections["ra_deg"][sky.detections["body"] == b]) > 45
    ]
    assert len(found) >= (12 if preset == "default" else 6) and around


@PRESETS
def test_objects_are_found_across_a_pixel_edge(run, url, preset):
    """Four base pixels meet at RA 45 on the equator, so it is an edge at every order."""
    visits = survey.nightly_visits([60978, 60980, 60982, 60984])
    found = run(simulate(12, visits, patch=Patch(45, 0, 0.2, 60982)), "--preset", preset)
    crossing = """
        SELECT count(*) FROM (
            SELECT FROM linkages JOIN cluster_members USING (cluster_id)
            JOIN observations o USING (observation_id)
            GROUP BY linkage_id HAVING count(DISTINCT o.healpix >> 30) > 1) crossing
    """
    assert len(found) == 12 and value(url, crossing) >= 6


def test_objects_are_found_across_a_full_moon(run):
    nights = [61009, 61012, 61016, 61019]
    assert np.unique(lunation_of_night(nights), return_counts=True)[1].tolist() == [2, 2]
    assert len(run(simulate(20, survey.nightly_visits(nights)))) == 20


@pytest.mark.parametrize(("station", "hour"), [("K91", 0), ("F51", 12)])
def test_a_night_that_spans_0h_or_12h_utc_counts_once(run, url, new_database, station, hour):
    def sky(days):
        times = np.add.outer(60995 + hour / 24 + np.array(days), [-0.03, -0.01, 0.01, 0.03])
        return simulate(8, survey.visits_at(times, station))

    assert run(sky([0, 3]), db=new_database()) == {}
    assert len(run(sky([0, 3, 5]))) == 8
    assert rows(url, "SELECT DISTINCT n_nights FROM linkages") == [(3,)]


def test_close_approaches(run, url):
    rng, home = np.random.default_rng(1), earth()
    away = home[:3] / np.linalg.norm(home[:3]) + rng.normal(0, 0.3, (6, 3))
    speeds = rng.normal(0, 5 * DAY_SECONDS / AU_KM, (6, 3))
    states = home + np.hstack([away * np.geomspace(0.015, 0.06, 6)[:, None], speeds])
    visits = survey.nightly_visits([60995, 60996, 60997, 60998], per_night=3, gap_minutes=10)
    assert len(run(sky_of_states(states, visits))) == 6
    assert (
        value(
            url, "SELECT max(hypot) FROM (SELECT abs(ra_rate_deg_per_day) hypot FROM tracklets) t"
        )
        > 5
    )


def test_both_roots_inside_the_earths_orbit(run, url, tmp_path):
    home = earth()
    longitude = np.arctan2(home[1] / np.cos(np.radians(23.44)), home[0])
    turns = longitude + np.radians([20, 28, 70, 85])  # The line of sight is tangent at 41 degrees.
    x = 0.75 * np.column_stack([np.cos(turns), np.sin(turns), np.full(4, 0.05)])
    v = np.sqrt(GM_SUN / 0.75) * np.column_stack([-np.sin(turns), np.cos(turns), np.full(4, 0.1)])
    visits = survey.nightly_visits([60994, 60996, 60997, 60999], gap_minutes=15)
    preset = tmp_path / "inner.toml"
    preset.write_text(
        '[[search]]\npopulations = ["neo"]\ncentre = "sun"\ndistance_au = [0.4, 1.0]\n'
        "distance_cells = 6\nradial_speed_km_s = 15\ngamma_dot_step_per_day = 6e-3\n"
        "max_gap_days = 6"
    )
    sky = sky_of_states(np.hstack([to_equatorial(x), to_equatorial(v)]), visits)
    assert len(run(sky, "--preset", preset)) == 4
    roots = """
        SELECT DISTINCT near_root FROM linkages JOIN clusters USING (cluster_id)
        JOIN hypotheses USING (run_id, hypothesis_id) ORDER BY 1
    """
    assert rows(url, roots) == [(False,), (True,)]


def test_the_stored_covariance_describes_the_error_of_the_orbit(run, url):
    sky = simulate(60)
    found, planets, squares = run(sky), planets_between(NIGHTS[0], NIGHTS[-1] + 2), []
    for body, linkage_id in found.items():
        query = "SELECT epoch_mjd_tdb, state, covariance FROM orbits WHERE linkage_id = %s"
        ((epoch, state, covariance),) = rows(url, query, linkage_id)
        true = sky.bodies[body : body + 1]
        miss = (
            propagate(planets, true["state"], true["epoch_mjd_tdb"], np.array([epoch]))[0] - state
        )
        squares.append(miss.ravel() ** 2 / np.diag(covariance))
    assert 0.5 < np.mean(squares) < 1.6


@pytest.mark.parametrize("name", ["sky.obs", "sky.csv"])
def test_one_bad_point_does_not_sink_a_linkage(run, url, name):
    visits = survey.nightly_visits(NIGHTS[:3], per_night=4, gap_minutes=15)
    sky = simulate(5, visits, false_per_visit=0)
    sky.detections["dec_deg"][np.flatnonzero(sky.detections["body"] == 0)[5]] += 6 / 3600
    assert len(run(sky, name=name)) == 5
    assert value(url, "SELECT sum(n_observations) FROM linkages") == 59
    if name == "sky.obs":  # Only the observer can say that it was meant for this object.
        residual = value(url, "SELECT residual_dec_arcsec FROM cluster_members WHERE outlier")
        assert residual == pytest.approx(6, abs=0.5)


def test_a_stations_sigma_is_used_where_the_file_has_none(run, cli, url):
    sky = simulate(10, survey.nightly_visits(NIGHTS, sigma_arcsec=2.0, per_night=3))
    cli("sql", "UPDATE stations SET sigma_arcsec = 2 WHERE code = 'X05'")
    assert len(run(sky, name="sky.obs")) == 10
    assert 0.7 < value(url, "SELECT sum(chi2) / sum(2 * n_observations - 6) FROM linkages") < 1.3


@pytest.mark.parametrize("full_nights", [0, 1, 2])
def test_tracklets_that_are_seconds_long_are_not_lost(run, url, full_nights):
    nights = [60994, 60996, 60997, 60999, 61001]
    full = survey.nightly_visits(nights[:full_nights])
    brief = survey.nightly_visits(nights[full_nights:], gap_minutes=40 / 60)
    assert len(run(simulate(20, np.concatenate([full, brief])))) >= 19
    assert value(url, "SELECT min(n_nights) FROM linkages") == 5


def test_lone_detections_are_gathered(run, url):
    lone = survey.nightly_visits([60990, 60995, 61006], per_night=1)
    assert len(run(simulate(20, np.concatenate([survey.nightly_visits(NIGHTS[:3]), lone])))) == 20
    assert rows(url, "SELECT DISTINCT n_nights, n_observations FROM linkages") == [(6, 9)]


def test_stationary_sources_are_set_aside(run, url):
    sky, rng = simulate(10, false_per_visit=0), np.random.default_rng(2)
    visits = survey.nightly_visits(NIGHTS)
    stars = survey.false_detections(rng, opposition(MIDDLE, 2), visits, 30).reshape(len(visits), 30)
    for name in ("ra_deg", "dec_deg"):
        stars[name] = stars[name][0] + rng.normal(0, 0.07 / 3600, stars.shape)
    assert len(run(sky.plus(stars.ravel()))) == 10
    assert value(url, "SELECT count(*) FROM set_aside WHERE reason = 'stationary'") == 300


@pytest.mark.parametrize(
    ("name", "preset"), [("sky.csv", "default"), ("sky.obs", "default"), ("sky.obs", "paper")]
)
def test_a_clump_of_artefacts_is_reported_and_the_run_goes_on(cli, url, tmp_path, name, preset):
    spot = opposition(MIDDLE, 0.02)
    visits = survey.nightly_visits(NIGHTS[2:3], gap_minutes=5)
    artefacts = survey.false_tracklets(np.random.default_rng(3), spot, visits, 4000)
    sky = simulate(20, false_per_visit=0).plus(artefacts)
    said = cli("ingest", sky.write(tmp_path / name)).err + cli("link", "--preset", preset).err
    assert "capped a clump" in said
    assert len(sky.found(url)) >= 19
    ((night, count),) = rows(
        url, "SELECT night, sum(n_capped) FROM clumps WHERE cause = 'crowd' GROUP BY night"
    )
    assert night == NIGHTS[2] and count > 3000


@pytest.mark.parametrize("gravity", ["none", "quadratic", "series", "kepler", "nbody"])
def test_the_papers_method_under_each_gravity_model(run, url, tmp_path, gravity):
    preset = tmp_path / "mine.toml"
    preset.write_text(f'extends = "paper"\n[paper]\ngravity = "{gravity}"')
    sky = simulate(30, survey.nightly_visits(NIGHTS[1:4], per_night=3), false_per_visit=0)
    assert len(run(sky, "--preset", preset, name="sky.obs")) >= 27
    assert (
        value(url, "SELECT parameters #>> '{settings,preset,paper,gravity}' FROM runs") == gravity
    )
    tests = {test for (test,) in rows(url, "SELECT test FROM validations WHERE passed")}
    assert {"refit", "orbit_fit", "chance"} <= tests
    grid = "SELECT count(*) FROM arrows WHERE hypothesis_id > 0"
    assert value(url, grid) == 5 * value(url, "SELECT count(*) FROM tracklets")


def test_main_belt_rates_can_be_left_out_of_another_search(run, new_database):
    sky = simulate({"main-belt": 20, "trojan": 5})
    assert len(run(sky, "--preset", "trojan", db=new_database())) == 25
    found = run(sky, "--preset", "trojan", "--skip-main-belt-rates")
    assert len(found) < 15 and set(range(20, 25)) <= set(found)


def test_the_whole_grid_is_stored_on_request(run, url):
    run(simulate(3, false_per_visit=0), "--preset", "main-belt", "--store-grid")
    hypotheses = value(url, "SELECT count(*) FROM hypotheses")
    stored = value(url, "SELECT count(DISTINCT hypothesis_id) FROM arrows")
    assert hypotheses > 20 and stored > hypotheses / 2


def test_every_linkage_leads_to_its_run_hypothesis_and_tests(run, url):
    run(simulate(10))
    query = """
        SELECT r.preset, r.code_version <> '', h.r_au > 1.5,
            (SELECT array_agg(test ORDER BY test) FROM validations v
             WHERE v.cluster_id = c.cluster_id AND passed),
            (SELECT count(*) FROM arrows a WHERE a.cluster_id = c.cluster_id)
        FROM linkages JOIN clusters c USING (cluster_id) JOIN runs r USING (run_id)
        JOIN hypotheses h USING (run_id, hypothesis_id)
    """
    tests = ["chance", "nights", "orbit_fit", "overlap"]
    assert rows(url, query) == [("default", True, True, tests, 5)] * 10


def test_designations_are_no_evidence(cli, url, tmp_path):
    """Unrelated tracklets under one name stay apart."""
    visits = survey.nightly_visits(NIGHTS, per_night=3)
    false = survey.false_tracklets(np.random.default_rng(4), opposition(MIDDLE, 1), visits, 1)
    path = Sky(np.empty(0, BODY), false).write(tmp_path / "one.obs")
    path.write_text(
        "".join(f"     K25W01A{line[12:]}" for line in path.read_text().splitlines(True))
    )
    cli("ingest", path), cli("link")
    assert value(url, "SELECT count(*) FROM tracklets") == 5 and members(url) == {}


def test_workers_do_not_change_the_result(run, url, new_database):
    sky, other = (
        simulate(EVERY_POPULATION | {"main-belt": 300}, false_per_visit=200),
        new_database(),
    )
    run(sky, "--workers", 1), run(sky, "--workers", 3, db=other)
    assert members(url) == members(other) and len(members(url)) > 320


def test_linkages_written_during_the_search_end_the_same(run, url, new_database, monkeypatch):
    sky, other = simulate(EVERY_POPULATION | {"main-belt": 60}), new_database()
    run(sky, db=other)
    monkeypatch.setattr("heliolinc_db.linking.pipeline.MANY_LINKAGES", 2)
    run(sky, "--workers", 2)
    assert partition(url) == partition(other) and len(members(url)) > 80


def test_small_work_units_find_what_one_does(run, url, new_database, monkeypatch):
    nights = [night + 30 * month for month in range(4) for night in (60950, 60953, 60957)]
    sky = simulate(60, survey.nightly_visits(nights), patch=Patch(45, 10, 25, MIDDLE))
    whole = new_database()
    assert len(run(sky, db=whole)) == 60
    run(sky, "--unit-observations", 1000)
    assert partition(url) == partition(whole)
    kinds = rows(
        url, "SELECT DISTINCT kind FROM work_units WHERE tile_order >= 0 OR kind <> 'search'"
    )
    assert {kind for (kind,) in kinds} == {"search", "extend", "apparitions", "join", "reconcile"}
    with monkeypatch.context() as patch:  # Other machines may finish a wave's units in any order.
        forwards, backwards = Pool.map, new_database()
        patch.setattr(Pool, "map", lambda pool, task, ids: [*forwards(pool, task, ids[::-1])][::-1])
        run(sky, "--unit-observations", 1000, db=backwards)
    assert members(backwards) == members(url)
    counted = value(url, "SELECT sum(n_stored_clusters) FROM work_units")
    assert counted == value(url, "SELECT count(*) FROM clusters")


def test_a_year_around_the_ecliptic_is_cut_into_wide_tiles_and_not_into_months(
    run, url, new_database, monkeypatch
):
    parts = []
    for number, middle in enumerate(range(60800, 61100, 60)):
        nights = [middle + day for day in (-30, -27, 0, 3, 7, 30, 33)]
        patch, visits = opposition(middle, 25), survey.nightly_visits(nights)
        parts.append(simulate(30, visits, patch=patch, seed=number, false_per_visit=0).detections)
        parts[-1]["body"] += 30 * number
    sky, whole = Sky(np.empty(0, BODY), survey.as_observed(*parts)), new_database()
    assert len(run(sky, db=whole)) == 150
    run(sky, "--unit-observations", len(sky.detections) // 2)
    assert partition(url) == partition(whole)
    spans = "SELECT DISTINCT last_lunation - first_lunation, pixels IS NULL FROM work_units"
    assert rows(url, f"{spans} WHERE kind = 'search'") == [(11, False)]
    # One more night is planned with no pass over the year.
    monkeypatch.setattr(
        "heliolinc_db.jobs.link.waves.count_by_pixel", lambda *_, **__: pytest.fail("it counted")
    )
    visits = survey.nightly_visits([61080])
    night = survey.false_detections(np.random.default_rng(0), opposition(61080, 5), visits, 5)
    run(sky.plus(night), "--unit-observations", len(sky.detections) // 2, name="more.csv")
    assert partition(url) == partition(whole) and value(url, "SELECT count(*) FROM runs") == 2


def test_linkages_too_many_for_one_unit_are_extended_in_batches(run, url, new_database):
    nights = range(60984, 61008, 2)
    sky, whole = simulate(60, survey.nightly_visits(nights), false_per_visit=2), new_database()
    assert len(run(sky, db=whole)) == 60
    run(sky.on(*nights[:-1]), name="first.csv")
    run(sky, "--unit-observations", 400)
    assert partition(url) == partition(whole)
    with_arrows = "SELECT count(DISTINCT tracklet_id) FROM arrows WHERE hypothesis_id = 0"
    assert value(url, with_arrows) == value(whole, with_arrows)


@pytest.mark.parametrize(("per_night", "budget"), [(2, 299), (4, 5_000_000)])
def test_work_units_are_smaller_where_tracklets_are_many(run, url, monkeypatch, per_night, budget):
    monkeypatch.setattr("heliolinc_db.jobs.link.planning.plan.LOOSE_UNIT_OBSERVATIONS", 299)
    visits = survey.nightly_visits(NIGHTS, per_night=per_night)
    assert len(run(simulate(40, visits, false_per_visit=0), name="sky.obs")) == 40
    assert value(url, "SELECT parameters -> 'unit_observations' FROM runs") == budget


def test_single_tracklets_of_other_months_and_years_are_taken_in(run, url):
    nights = [60935, *NIGHTS, 61025, 61060, 61120, 61460]
    assert len(run(simulate(15, survey.nightly_visits(nights), patch=opposition(MIDDLE, 3)))) == 15
    assert rows(url, "SELECT DISTINCT n_nights FROM linkages") == [(len(nights),)]


def test_pairs_of_nights_count_only_when_further_nights_confirm_them(run, cli, url, tmp_path):
    visits = survey.nightly_visits([60965, 60968, 60995, 60999], per_night=3, gap_minutes=20)
    sky = simulate(15, visits)
    assert run(sky.on(60965, 60968)) == {}
    cli("ingest", sky.on(60995, 60999).write(tmp_path / "later.csv")), cli("link")
    assert len(sky.found(url)) == 15


def test_oppositions_years_apart_are_joined_by_similar_orbits(run, url):
    month = np.array([0, 4, 9, 15])
    visits = survey.nightly_visits([*(60988 + month), *(62400 + month)], per_night=3)
    sky = simulate(10, visits, patch=opposition(MIDDLE, 5), false_per_visit=0)
    run(sky, name="sky.obs")
    assert value(url, "SELECT count(*) FROM linkages WHERE arc_days > 1000") == 10


def test_chance_is_calibrated(run, cli, url, tmp_path):
    """On three poor nights in a crowd, about as many links are false as their chances add up to."""
    rng, patch = np.random.default_rng(5), opposition(MIDDLE, 1.5)
    visits = survey.nightly_visits([60988, 60997, 61007], "G96", 0.5, gap_minutes=25)
    sky = simulate(1500, visits, patch=patch, efficiency=0.8, false_per_visit=0)
    sky = sky.plus(survey.false_tracklets(rng, patch, visits, 300))
    preset = tmp_path / "lax.toml"
    preset.write_text('extends = "main-belt"\nmax_chance = 0.6')
    with connect(url) as connection:
        connection.execute("UPDATE stations SET sigma_arcsec = 0.5")
    cli("ingest", sky.write(tmp_path / "sky.obs")), cli("link", "--preset", preset)
    chances = dict(rows(url, "SELECT linkage_id, chance FROM linkages"))
    false = [key for key, bodies in sky.bodies_of_linkages(url).items() if len(set(bodies)) > 1]
    expected = sum(chances.values())
    assert expected > 10 and expected / 4 < len(false) < expected * 2
    assert np.mean([chances[key] for key in false]) > 2 * expected / len(chances)
