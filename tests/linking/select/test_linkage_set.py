"""Linkages that meet one another as they grow, and the numbers by which they are known."""

import numpy as np
import pytest

from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import starts_of


@pytest.fixture
def linkages(belt):
    return LinkageSet(belt.region, load_preset("default"), NO_VETOES)


def fitted(belt, linkages, *pieces):
    """A cluster for each body and its nights."""
    rows = [np.flatnonzero((belt.body == b) & np.isin(belt.night, nights)) for b, nights in pieces]
    groups = Groups(starts_of(np.array([len(some) for some in rows])), np.concatenate(rows))
    states = belt.states[[body for body, _ in pieces]]
    return linkages.refit(seeds_of_groups(groups, belt.epoch, states))


def numbers_by_body(belt, linkages):
    """It also checks that each row's owner is the number of the linkage that holds it."""
    current = linkages.current
    owners = np.full(len(belt.body), FREE)
    owners[current.groups.rows] = np.repeat(current["tag"], current["n_members"])
    assert np.array_equal(belt.region.owner, owners) and len(linkages) == len(current)
    assert np.array_equal(linkages.whole_index().owner_sizes[current["tag"]], current["n_members"])
    return dict(zip(belt.body[current.groups.first_rows], current["tag"], strict=True))


def test_numbers_outlast_the_loss_of_other_linkages(belt, linkages):
    better = fitted(belt, linkages, (0, range(15)))
    linkages.add(fitted(belt, linkages, *((body, range(4)) for body in range(3))))
    assert numbers_by_body(belt, linkages) == {0: 0, 1: 1, 2: 2}
    linkages.contest(better)
    assert numbers_by_body(belt, linkages) == {1: 1, 2: 2, 0: 3}


def test_only_new_linkages_are_followed_and_two_pieces_become_one(belt, linkages):
    linkages.add(fitted(belt, linkages, (0, range(4))))
    linkages.follow()
    (first,) = numbers_by_body(belt, linkages).values()
    linkages.add(fitted(belt, linkages, (1, range(4)), (1, range(8, 15)), (2, range(4))))
    assert linkages.count_unfollowed() == 3
    linkages.follow()
    numbers = numbers_by_body(belt, linkages)
    assert numbers[0] == first and len(linkages) == len(numbers) == 3
    assert linkages.count_unfollowed() == 0 and (linkages.current["n_members"] == 30).all()


def followed(belt, first_nights, other_nights):
    """The nights of each linkage, after the first of two parts of one body has grown."""
    linkages = LinkageSet(belt.region, load_preset("default"), NO_VETOES)
    linkages.add(fitted(belt, linkages, (0, other_nights), (0, first_nights)))
    linkages._first_unfollowed = 1
    linkages.follow()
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
