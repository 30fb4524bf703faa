"""The search across apparitions: the likeliest pairs first, for as long as it pays.

Two nights fix an orbit's plane and leave a line of orbits. That line is carried through the whole
archive, and two more tracklets that agree on it make an arc of four. A linkage of one apparition is
carried likewise, and needs one more.

Work is counted in orbits carried to another time, so the result is the same on every machine. The
tracklets are taken in even samples. So a search that stops early has covered all of the sky and all
of the years alike.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.apparitions.archive import Archive
from heliolinc_db.linking.apparitions.lengthening import lengthen, new_lengthening
from heliolinc_db.linking.apparitions.two_body import ARC
from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import Ints, joined, pick, run_starts
from heliolinc_db.workers import Workers

Arcs = NDArray[np.void]

# Our choices. The budget is that of so many tracklets at least, since a sparse archive is the one
# in which this search pays best.
LEAST_TRACKLETS = 2_000_000
ORBITS_PER_FIND = 1_000_000  # A sample that finds fewer than this allows is not worth its work.
FIRST_FINDS = 10  # The search may do the work of so many before it has found any.
LIKELY_LOG_ODDS, SURE_LOG_ODDS = 4.0, 6.0  # to count as a find; and to end its tracklets' search
_SAMPLE, _ROUND, _TASK = 4096, 256, 32  # tracklets; arcs between two looks at the budget; arcs
# At each step: how many longer arcs are kept of one arc, and their least log odds.
_PAIRS, _TRIPLES, _FOURS = (4, -2.0), (4, -3.0), (2, 1.0)


class ApparitionSearch:
    def __init__(self, archive: Archive, orbits_each: int, workers: Workers) -> None:
        """`orbits_each` is the budget for each tracklet."""
        self.archive = archive
        self.counts: Counter[str] = Counter()
        self._workers = workers
        self._budget = orbits_each * max(len(archive.tracklets), LEAST_TRACKLETS)
        self._is_placed = np.zeros(len(archive.tracklets), bool)
        self._found: list[Arcs] = []

    def run(self, limits: LimitLog) -> Arcs:
        """The arcs of four tracklets. Some share tracklets."""
        tracklets = self.archive.tracklets
        anchors = np.flatnonzero(tracklets["holder"] == FREE)
        linkages = _arcs_of_linkages(tracklets["holder"])
        n_samples = -(-(len(anchors) + len(linkages)) // _SAMPLE)
        n_left = 0
        with Progress("searching across apparitions", n_samples) as progress:
            for k in range(n_samples):
                allowed = min(self._budget, ORBITS_PER_FIND * (FIRST_FINDS + self.counts["finds"]))
                if self.counts["orbits"] >= allowed:
                    n_left += len(anchors[k::n_samples]) + len(linkages[k::n_samples])
                    continue
                share = (self._budget - self.counts["orbits"]) // (n_samples - k)
                n_left += self._search(anchors[k::n_samples], linkages[k::n_samples], share)
                progress.advance()
        effect = "orbits carried across apparitions, or too few finds; other pairs are not carried"
        limits.note(Limit("apparition_budget", self._budget, effect), n_left)
        return joined(self._found, ARC)

    def _search(self, anchors: Ints, linkages: Arcs, share: int) -> int:
        """Returns how many arcs it left uncarried."""
        before = self.counts["orbits"]
        pairs = self._pairs(anchors[~self._is_placed[anchors]])
        # Pairing is wasted unless the pairs get as much work again.
        last = before + max(share, 2 * (self.counts["orbits"] - before))
        arcs = joined([linkages, pairs], ARC)
        for start in range(0, len(arcs), _ROUND):
            allowed = min(last, ORBITS_PER_FIND * (FIRST_FINDS + self.counts["finds"]))
            if self.counts["orbits"] >= allowed:
                return len(arcs) - start
            self._complete(self._unplaced(arcs[start : start + _ROUND]))
        return 0

    def _pairs(self, anchors: Ints) -> Arcs:
        """The likeliest first."""
        singles = np.zeros(len(anchors), ARC)
        singles["tracklets"][:, 0] = anchors
        singles["count"] = 1
        pairs = self._lengthened(singles, *_PAIRS)
        self.counts.update(tracklets=len(anchors), pairs=len(pairs))
        return pick(pairs, np.argsort(-pairs["log_odds"], kind="stable"))

    def _complete(self, arcs: Arcs) -> None:
        """The likeliest third tracklet of each pair is tried first, and mostly spares the rest."""
        is_pair = arcs["count"] == 2
        triples = self._lengthened(pick(arcs, is_pair), *_TRIPLES)
        triples = joined([pick(arcs, ~is_pair), triples], ARC)
        triples = pick(triples, np.argsort(-triples["log_odds"], kind="stable"))
        pairs = triples["tracklets"][:, 0] << 32 | triples["tracklets"][:, 1]
        is_best = np.zeros(len(triples), bool)
        is_best[np.unique(pairs, return_index=True)[1]] = True
        for some in (pick(triples, is_best), pick(triples, ~is_best)):
            found = self._lengthened(self._unplaced(some), *_FOURS)
            self._found.append(found)
            likely = pick(found, found["log_odds"] > LIKELY_LOG_ODDS)
            self.counts["finds"] += len(np.unique(likely["tracklets"][:, 0]))
            self._is_placed[found["tracklets"][found["log_odds"] > SURE_LOG_ODDS]] = True

    def _unplaced(self, arcs: Arcs) -> Arcs:
        return pick(arcs, ~self._is_placed[arcs["tracklets"][:, :2]].all(axis=1))

    def _lengthened(self, arcs: Arcs, most_each: int, least_log_odds: float) -> Arcs:
        longer = np.zeros((len(arcs), most_each), ARC)
        longer["log_odds"] = least_log_odds

        def task(start: int) -> int:
            work = self._workers.workspace(new_lengthening)
            work.fitting.n_orbits[0] = 0
            lengthen(self.archive, arcs[start : start + _TASK], work, longer[start : start + _TASK])
            return int(work.fitting.n_orbits[0])

        self.counts["orbits"] += sum(self._workers.map(task, range(0, len(arcs), _TASK)))
        return pick(longer.ravel(), longer["count"].ravel() > 0)


def _arcs_of_linkages(holders: Ints) -> Arcs:
    """The middle, the first and the last of each one's tracklets, with no orbit yet."""
    held = np.flatnonzero(holders != FREE)
    held = held[np.argsort(holders[held], kind="stable")]
    starts = run_starts(holders[held])
    sizes = np.diff(starts)
    places = starts[:-1, None] + np.column_stack([sizes // 2, 0 * sizes, sizes - 1])
    arcs = np.zeros(len(sizes), ARC)
    arcs["tracklets"][:, :3] = held[places]
    arcs["count"] = np.minimum(sizes, 3)
    arcs = pick(arcs, sizes > 1)
    return pick(arcs, np.argsort(arcs["tracklets"][:, 0]))
