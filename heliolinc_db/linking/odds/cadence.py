"""How often an object is seen, which decides whether a source on its track is likely to be it.

The background is the density of sources in a month. An object that yields m of them is m times as
likely to have made a given one: about 10 in a deep survey, and 1 or less in a sparse archive. It
is measured from the cluster's own record, and in an archive is bounded by how much else has linked.
"""

import math

from heliolinc_db.compiled import Record, inlined
from heliolinc_db.orbits.fit import robust_cost

# Our choices.
APPARITION_DAYS = 100.0  # Of a longer gap, the rest is spent out of sight.
MARGIN_MONTHS = 1 / 3  # watched beyond the arc, so that a short one does not promise too much
MISSED_SHARE = 0.5  # of the exposures in which an object faint enough to be mistaken is missed


@inlined
def sources_a_month(n_sources: int, watched_months: float) -> float:
    """The first and the last source only mark the ends of the arc, and so do not count."""
    return max(n_sources - 2, 1) / (watched_months + MARGIN_MONTHS)


@inlined
def usual_sources_a_month(linked_share: float, span_days: float, month_days: float) -> float:
    """The same for an archive's usual object, from the share of its tracklets that have linked.

    If an object yields n tracklets in an apparition, in the mean, about n^2 / (n^2 + 2) of all
    tracklets have two more to link with. Three that happen to lie close together then promise no
    more than that rate does.
    """
    in_apparition = math.sqrt(2 * linked_share / max(1 - linked_share, 1e-9))
    return in_apparition * month_days / min(span_days / 2, APPARITION_DAYS)


@inlined
def most_sources_a_month(context: Record, n_detections: int) -> float:
    """The most that an object can yield there, if it is to be seen just so often in one night.

    It yields at most one source for each exposure that the background holds. That binds in a field
    that was exposed on one night only, as a follow-up telescope's is. And if it is detected with a
    probability f, it is seen in just k of v visits with f^k (1 - f)^(v - k), most at f = k / v.
    """
    n_missed = max(context.n_visits - n_detections, 0)
    share = n_detections / (n_detections + n_missed)
    return context.month_exposures * share**n_detections * (1 - share) ** n_missed


@inlined
def stand_in_odds(term: Record, context: Record) -> float:
    """That the object was missed and this loose detection is another's, at one source a month.

    It is the background's density over the Gaussian of the residual.
    """
    area = 2 * math.pi * term.variance * math.exp(robust_cost(term.chi2) / 2)
    return MISSED_SHARE * context.crowding * area
