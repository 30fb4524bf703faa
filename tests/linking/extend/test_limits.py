"""Each limit on growing an orbit is flagged when it binds, and only then."""

import re
from pathlib import Path

import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.interpreted import interpreted
from heliolinc_db.linking.extend import gathering, grow, hits, membership
from heliolinc_db.linking.extend.grow import MOST_RECORDS, Rules, grow_seeds, new_output
from heliolinc_db.linking.extend.limits import LIMIT_OF_FLAG, note_flags
from heliolinc_db.linking.extend.membership import new_scratch
from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.region.time_bins import new_area
from heliolinc_db.linking.tracklets.attributables import Groups

OF_ARRAYS = ["box", "hits", "matches", "refusals", "members"]
OF_COUNTS = [
    ("sources", hits, {"MOST_SOURCES": 0}, 3),
    ("drops", membership, {"MOST_DROPS": 0}, 3),
    ("rounds", grow, {"MOST_ROUNDS": 0}, 3),
    ("gambles", grow, {"MOST_WEAK_MATCHES": -1}, 3),
    ("attempts", grow, {"MOST_ATTEMPTS": 0}, 2),
]


def grown(belt, scratch, grow_seeds=grow_seeds, n_nights=3):
    """The limits that a seed of one body's first nights meets, and how many rows it gives."""
    orbit = belt.fitted(0, n_nights=n_nights).fit.orbit[0]
    rows = np.flatnonzero((belt.body == 0) & (belt.night < n_nights))
    groups = Groups(np.array([0, len(rows)]), rows)
    seeds = seeds_of_groups(groups, orbit["epoch_mjd_tdb"], orbit["state"])
    rules = Rules(take_free=True, merge=False, drop_weak=True, reach_days=30.0)
    output = new_output(MOST_RECORDS)
    grow_seeds(*seeds, belt.index, rules, scratch, output)
    members = output.members["row"][: output.used[0]["members"]]
    assert (belt.body[members] == 0).all()  # A limit may cost observations, but adds no wrong one.
    flags = seeds.records["limits"][0]
    return {limit.name for flag, limit in LIMIT_OF_FLAG.items() if flags & flag}, len(members)


def forget_constants(module):
    """A function that runs as source copies its module's constants when it is first called."""
    interpreted.cache_clear()
    for function in vars(module).values():
        for cell in getattr(function, "__closure__", None) or ():
            if hasattr(cell.cell_contents, "cache_clear"):
                cell.cell_contents.cache_clear()


def test_an_easy_orbit_meets_none_and_gathers_everything(belt):
    assert grown(belt, new_scratch()) == (set(), (belt.body == 0).sum())


def test_every_limit_is_met_below():
    met = [*OF_ARRAYS, *(name for name, *_ in OF_COUNTS)]
    assert sorted(met) == sorted(limit.name for limit in LIMIT_OF_FLAG.values())


@pytest.mark.parametrize("name", OF_ARRAYS)
def test_work_arrays_that_are_too_small_are_flagged(belt, name):
    scratch = new_scratch()
    room = scratch.gathering
    smaller = {
        "box": {"area": new_area(1)},
        "hits": {"hits": room.hits[:1]},
        "matches": {"matches": room.matches[:1]},
        "refusals": {"matches": room.matches[:1], "refused": room.refused[:1]},
        "members": {},
    }
    scratch = scratch._replace(gathering=room._replace(**smaller[name]))
    if name == "members":
        scratch = scratch._replace(fit=scratch.fit._replace(terms=scratch.fit.terms[:8]))
    met, n_members = grown(belt, scratch)
    assert name in met
    if name in ("matches", "refusals"):  # These only cost time: the rest wait for another round.
        assert n_members == (belt.body == 0).sum()
    else:
        assert 6 <= n_members <= 8


@pytest.mark.parametrize(
    ("name", "module", "constants", "n_nights"),
    OF_COUNTS,
)
def test_counts_that_run_out_are_flagged(
    belt, monkeypatch, request, name, module, constants, n_nights
):
    """Compiled code has its constants built in, so this runs the source."""
    for constant, value in constants.items():
        monkeypatch.setattr(module, constant, value)
    forget_constants(module)
    request.addfinalizer(lambda: forget_constants(module))
    met, _ = grown(belt, new_scratch(), interpreted(grow_seeds.py_func), n_nights)
    assert met == {name}


def test_flags_are_counted_for_each_orbit_and_mark_its_rows():
    seeds = seeds_of_groups(Groups(np.array([0, 2, 3, 5]), np.array([4, 0, 1, 2, 5])), 0.0, 0.0)
    flags = np.array([gathering.AT_BOX | gathering.AT_WEAK_MATCHES, 0, gathering.AT_WEAK_MATCHES])
    limits = LimitLog(6)
    note_flags(limits, flags, seeds.rows_of)
    assert {limit.name: n for limit, n in limits.times.items()} == {"box": 1, "gambles": 2}
    assert list(np.flatnonzero(limits.marked(LIMIT_OF_FLAG[gathering.AT_BOX]))) == [0, 4]
    assert list(np.flatnonzero(limits.marked(*limits.times))) == [0, 2, 4, 5]


def test_the_manual_lists_every_limit():
    package = Path(heliolinc_db.__file__).parent
    source = "".join(path.read_text(encoding="utf-8") for path in package.rglob("*.py"))
    names = set(re.findall(r'\bLimit\(\s*"(\w+)"', source))
    manual = (package.parent / "docs/method.md").read_text(encoding="utf-8")
    assert len(names) > 15 and [name for name in names if f"`{name}`" not in manual] == []
