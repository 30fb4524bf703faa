"""The scoring function, against worked cases and against its definitions written plainly."""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.simulation.scoring import ERRONEOUS, NO_OBJECT, PURE, VALID, judge, score


def scored(observations, linkages, window_days=30):
    objects, stations, mjd = zip(*observations, strict=True) if observations else ([], [], [])
    members = np.array([(k, row) for k, rows in linkages.items() for row in rows], int)
    arrays = np.array(objects, int), np.array(stations, "S"), np.array(mjd, float)
    return score(*arrays, *members.reshape(-1, 2).T, window_days)


def pairs(object_, *nights):
    return [(object_, "500", 60000 + night + lag) for night in nights for lag in (0, 0.02)]


def test_the_papers_verdicts():
    clusters = [[4, 4, 4], [4, 4, 4, 2], [4, 4, 2, 2], [NO_OBJECT] * 3, [NO_OBJECT] * 4 + [1] * 3]
    which = np.repeat(np.arange(len(clusters)), list(map(len, clusters)))
    verdicts, objects = judge(which, np.concatenate(clusters))
    assert verdicts.tolist() == [PURE, VALID, ERRONEOUS, ERRONEOUS, VALID]
    assert objects.tolist() == [4, 4, 2, NO_OBJECT, 1]


def test_a_case_worked_by_hand():
    sky = pairs(0, 0, 1, 2, 3) + pairs(1, 0, 5, 30) + pairs(2, 0, 20, 40, 60) + pairs(NO_OBJECT, 4)
    result = scored(sky, {7: range(6), 8: [6, 7], 9: [*range(8, 14), 22], 10: range(14, 22)})
    totals = result.totals()
    assert (totals.n_linkable, totals.n_found, totals.gathered, totals.n_split) == (2, 1, 0.75, 1)
    assert (totals.n_pure, totals.n_valid, totals.n_erroneous, totals.purity) == (3, 1, 0, 0.75)
    assert (totals.n_sparse, totals.n_sparse_recovered) == (1, 1)
    assert result.objects["linkage_id"].tolist() == [7, -1, 10]
    alone = result.totals(np.array([False, True, False]))
    assert (alone.completeness, alone.purity, alone.gathered) == (0, 0, None)


def test_nothing_to_score():
    assert scored([], {}).totals().completeness is None
    assert scored(pairs(0, 0, 1, 2), {}).totals().completeness == 0
    assert scored(pairs(NO_OBJECT, 0, 1, 2), {1: range(6)}).totals().n_erroneous == 1


astrometry = st.tuples(
    st.integers(-1, 1), st.sampled_from("AB"), st.integers(0, 16).map((0.25).__mul__)
)


@given(st.lists(astrometry, min_size=25, max_size=50), st.randoms(use_true_random=False))
def test_it_follows_the_definitions(sky, random):
    linkages = {}
    for row, (object_, _, _) in enumerate(sky):
        linkages.setdefault(object_ + 1 if random.random() < 0.9 else 3, []).append(row)
    result = scored(sky, linkages, window_days=2)
    for number, got in enumerate(result.objects):
        night, began = {}, -1
        for mjd, row in sorted((s[2], row) for row, s in enumerate(sky) if s[0] == number):
            night[row] = began = began if mjd - began <= 0.5 else mjd
        sizes = Counter((night[row], sky[row][1]) for row in night)
        paired = [row for row in night if sizes[night[row], sky[row][1]] > 1]
        times = sorted(
            min(sky[row][2] for row in paired if night[row] == one)
            for one in {night[row] for row in paired}
        )
        assert got["linkable"] == any(b - a <= 2 for a, b in zip(times, times[2:], strict=False))
        pure = [rows for rows in linkages.values() if set(rows) <= night.keys()]
        long = [len(rows) for rows in pure if len({night[row] for row in rows}) >= 3]
        assert (got["n_pure_linkages"], got["n_gathered"]) == (len(pure), max(long, default=0))
