import numpy as np

from heliolinc_db.linking.extend.restarts import _moved
from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.sky.planets import earth_states


def test_a_linkage_in_its_second_solution_gathers_all_its_nights(belt):
    linkages = LinkageSet(belt.region, load_preset("default"), NO_VETOES)
    rows = np.flatnonzero(belt.night < 3)
    groups = Groups(
        np.arange(0, len(rows) + 1, 6), rows[np.argsort(belt.body[rows], kind="stable")]
    )
    earth = earth_states(belt.region.planets, np.full(len(groups), belt.epoch))
    near, true = (
        linkages.refit(seeds_of_groups(groups, belt.epoch, states))
        for states in (_moved(belt.states, earth, 1.1), belt.states)
    )
    astray = near.take(
        (near["log_odds"] < true["log_odds"][near["tag"]] - 3) & (near["n_observations"] == 6)
    )
    assert len(astray)
    linkages.add(astray)
    linkages.follow()
    assert linkages.current["n_nights"].tolist() == [belt.night.max() + 1] * len(astray)
