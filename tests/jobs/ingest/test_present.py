"""The data's own date follows the bulk of the live observations, and never a few rows."""

import pytest

from heliolinc_db.formats.stray_dates import last_possible_day
from heliolinc_db.simulation import survey
from heliolinc_db.store.core.connection import scalar
from tests.skies import NIGHTS, rows, simulate, value

TODAY = last_possible_day() - 1
PAST = TODAY - 2000
AHEAD = TODAY + 3000


def nights_from(first, count, size=1000):
    return dict.fromkeys(range(first, first + count), size)


SURVEY = nights_from(PAST - 4, 5)
CURRENT = nights_from(TODAY - 5, 5)
# For each history: its nights' sizes, the latest night, and the stray nights.
HISTORIES = {
    "nothing": ({}, None, []),
    "one row": ({PAST: 1}, PAST, []),
    "a short night": (SURVEY | {PAST + 1: 100}, PAST + 1, []),
    "a tracklet with the wrong month": (SURVEY | {PAST + 90: 4}, PAST, [PAST + 90]),
    "a night with the wrong year": (SURVEY | {PAST + 365: 9000}, PAST, [PAST + 365]),
    "the year before": (SURVEY | {PAST - 365: 1000}, PAST, [PAST - 365]),
    "the next season": (SURVEY | {PAST + 200: 1000}, PAST + 200, []),
    "a survey that resumes": (SURVEY | nights_from(PAST + 900, 3), PAST + 902, []),
    "next month, by the clock": (CURRENT | {TODAY + 30: 1000}, TODAY - 1, [TODAY + 30]),
    "a first night and a larger typo": ({PAST: 100, AHEAD: 500}, PAST, [AHEAD]),
    "three nights years ahead": (SURVEY | nights_from(AHEAD, 3), PAST, [*range(AHEAD, AHEAD + 3)]),
    "a simulation": (nights_from(AHEAD, 4) | nights_from(AHEAD + 400, 3), AHEAD + 402, []),
    "a simulation that passes the clock": (CURRENT | nights_from(TODAY + 20, 3), TODAY + 22, []),
    "a typo in a simulation": (nights_from(AHEAD, 2) | {AHEAD + 999: 2}, AHEAD + 1, [AHEAD + 999]),
}


def test_the_latest_night_of_each_history(connection):
    for name, (sizes, latest, strays) in HISTORIES.items():
        connection.execute("DELETE FROM nights")
        connection.execute(
            "INSERT INTO nights"
            " (station, night, lunation, n_observations, n_live, tracklets_formed)"
            " SELECT 'X05', night, 0, n, n, true FROM unnest(%s::int[], %s::int[]) t (night, n)",
            [list(sizes), list(sizes.values())],
        )
        assert scalar(connection, "SELECT latest_night()") == latest, name
        query = "SELECT ARRAY(SELECT night FROM live_nights WHERE is_stray ORDER BY 1)"
        assert scalar(connection, query) == strays, name


@pytest.mark.parametrize(
    ("night", "warning"),
    [(AHEAD, "is in the future"), (NIGHTS[1] + 200, "is far from the bulk of the stored data")],
)
def test_two_mistyped_rows_cost_a_warning_and_nothing_else(cli, url, tmp_path, night, warning):
    cli("ingest", simulate(8, false_per_visit=0).on(*NIGHTS[:2]).write(tmp_path / "a.csv"))
    cli("link")
    state = "SELECT (SELECT count(*) FROM candidates), (SELECT count(*) FROM clusters)"
    before = rows(url, state)
    assert before[0][0] == 8
    typo = simulate(1, survey.nightly_visits([night]), false_per_visit=0)
    said = cli("ingest", typo.write(tmp_path / "typo.csv")).err
    assert said.count(warning) == said.count("typo.csv, line 2: the date") == 1
    for words in (["link"], ["db", "prune"], ["withdraw", tmp_path / "typo.csv"], ["db", "prune"]):
        cli(*words)
        assert rows(url, state) == before
    assert value(url, "SELECT max(night) FROM live_nights") == NIGHTS[1]


def test_a_simulation_of_the_future_has_a_present_of_its_own(cli, url, tmp_path):
    first = 69940  # 2050 May 14
    sky = simulate(6, survey.nightly_visits([first, first + 2]), false_per_visit=0)
    cli("ingest", sky.write(tmp_path / "a.csv")), cli("link")
    assert value(url, "SELECT count(*) FROM candidates") == 6
    later = simulate(6, survey.nightly_visits([first + 150]), false_per_visit=0)
    cli("ingest", later.write(tmp_path / "b.csv")), cli("link"), cli("db", "prune")
    assert rows(url, "SELECT DISTINCT status FROM two_night_candidates") == [("expired",)]
    assert value(url, "SELECT count(*) FROM clusters") == 0
