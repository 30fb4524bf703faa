"""Linkages that meet one another as they grow."""

import numpy as np

from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.linking.tracklets.attributables import Groups


def followed(belt, *nights_of_parts):
    """The nights of each linkage, after parts of one body that began as linkages have grown."""
    preset = load_preset("default")
    linkages = LinkageSet(belt.region, preset, NO_VETOES)
    for nights in nights_of_parts:
        rows = np.flatnonzero((belt.body == 0) & np.isin(belt.night, nights))
        seeds = seeds_of_groups(Groups(np.array([0, len(rows)]), rows), belt.epoch, belt.states[0])
        linkages.add(linkages.refit(seeds))
    linkages.follow(np.arange(len(linkages)) == 0)
    groups = linkages.current.groups
    return [set(belt.night[rows]) for rows in np.split(groups.rows, groups.starts[1:-1])]


def test_two_parts_of_one_body_become_one_linkage(belt):
    assert followed(belt, range(7), range(7, 15)) == [set(range(15))]


def test_a_long_linkage_takes_back_the_nights_that_a_short_false_one_holds(belt):
    """The last night is of a companion 2 arcseconds away, which three nights cannot tell apart."""
    companion = (belt.body == 0) & (belt.night == 14)
    belt.region.seen.astrometry["direction"][companion] += [0, 0, 1e-5]
    long = [night for night in range(14) if night not in (4, 5)]
    assert followed(belt, long, [4, 5, 14]) == [set(range(14))]
