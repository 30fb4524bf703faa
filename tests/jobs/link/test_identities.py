"""A linkage keeps its id, and the history says what happened to it."""

import functools

import numpy as np
import pytest

from heliolinc_db.simulation import survey
from tests.skies import NIGHTS, members, rows, simulate, value

EVENTS = "SELECT event, count(*) FROM linkage_history WHERE run_id = %s GROUP BY 1"


@pytest.fixture
def add(cli, url, tmp_path):
    """Ingests a part of a sky as a file of its own, links, and returns that run's events."""

    def add(sky, name, preset="default"):
        cli("ingest", sky.write(tmp_path / name)), cli("link", "--preset", preset)
        return last_events(url)

    return add


def last_events(url):
    return dict(rows(url, EVENTS, value(url, "SELECT max(run_id) FROM runs")))


def test_a_linkage_keeps_its_id_as_it_grows(add, url):
    sky = simulate(20)
    assert add(sky.on(*NIGHTS[1:4]), "first.csv") == {"created": 20}
    ids = sky.found(url)
    assert add(sky.on(NIGHTS[4]), "next.csv") == {"extended": 20}
    assert add(sky.on(NIGHTS[0]), "late.csv") == {"extended": 20}
    assert sky.found(url) == ids
    assert rows(url, "SELECT DISTINCT n_nights, created_run_id, updated_run_id FROM linkages") == [
        (5, 1, 3)
    ]


def test_late_data_completes_an_old_night(add, url):
    sky = simulate(20).on(*NIGHTS[:3])
    last_visit = np.isin(sky.detections["mjd_utc"], np.unique(sky.detections["mjd_utc"])[1::2])
    assert add(sky.where(~last_visit), "first.csv") == {}
    assert add(sky.where(last_visit), "late.csv") == {"created": 20}


def test_a_merged_linkage_keeps_the_older_id_and_the_other_leads_to_it(add, url, tmp_path):
    """With no search across apparitions, short arcs a year apart wait for the months between."""
    (tmp_path / "plain.toml").write_text('extends = "default"\napparition_budget = 0\n')
    add = functools.partial(add, preset=tmp_path / "plain.toml")
    first, last = [60990, 60991, 60992], [61390, 61391, 61392]
    between = [61005, 61030, 61090, 61300, 61360]
    sky = simulate(8, survey.nightly_visits(first + between + last), false_per_visit=0)
    add(sky.on(*first), "first.csv")
    older = sky.found(url)
    assert add(sky.on(*last), "last.csv") == {"created": 8}
    assert add(sky.on(*between), "between.csv") == {"extended": 8, "merged": 8}
    assert sky.found(url) == older
    merged = """
        SELECT other_linkage_id, current_linkage_id(linkage_id) FROM linkage_history
        WHERE event = 'merged' AND reason <> '' ORDER BY 1
    """
    assert rows(url, merged) == [(kept, kept) for kept in sorted(older.values())]


def test_withdrawing_a_file_revises_and_then_retracts(add, cli, url):
    sky = simulate(10)
    for number, nights in enumerate([NIGHTS[:2], NIGHTS[2:3], NIGHTS[3:]], 1):
        add(sky.on(*nights), f"{number}.csv")
    ids = sky.found(url)
    cli("sql", "SELECT withdraw_file(3)"), cli("link")
    assert last_events(url) == {"revised": 10} and sky.found(url) == ids
    assert rows(url, "SELECT DISTINCT n_nights FROM linkages") == [(3,)]
    cli("sql", "SELECT withdraw_file(2)"), cli("link")
    assert last_events(url) == {"retracted": 10} and members(url) == {}
    cli("link", "--all")
    assert members(url) == {}


def test_a_rejected_linkage_is_not_made_again(add, cli, url):
    sky = simulate(10)
    add(sky.on(*NIGHTS[:4]), "first.csv")
    ids = sky.found(url)
    cli("reject", ids.pop(3), "--reason", "a ghost; see 'frame 7'")
    add(sky.on(NIGHTS[4]), "next.csv"), cli("link", "--all")
    assert sky.found(url) == ids
    reasons = "SELECT reason FROM linkage_history WHERE event = 'rejected'"
    assert value(url, reasons) == "a ghost; see 'frame 7'"
