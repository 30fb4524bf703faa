"""Which nights and places a pilot link is given."""

import numpy as np

from heliolinc_db.linking.calibration import sample


def test_one_more_night_seldom_changes_the_first_sample_and_all_nights_are_the_last():
    counts = [sample.night_counts(n) for n in range(1, 30)]
    assert sorted({tried[0] for tried in counts}) == [0, 2, 3, 4, 6, 9, 13, 19, 28]
    assert [tried[-1] for tried in counts] == [0, *range(2, 30)]


def test_the_sample_lies_where_the_survey_returned_and_not_where_it_saw_most():
    crowded = [(b"X05", 1, pixel, 2500) for pixel in range(16)]
    grazed = [(b"X05", night, 0, 3) for night in (2, 3, 4)]
    returned = [(b"X05", n, pixel, 500) for n in (2, 3, 4) for pixel in range(20_000, 20_016)]
    census = np.array(crowded + grazed + returned, sample.CENSUS)
    assert sample.sampled_pixels(census, b"X05").min() >= 20_000


def test_thin_lunations_are_pooled_by_year():
    lunations = np.array([24, 25, 26, 37], np.int32)
    spans = sample.spans(lunations, np.array([10, 5000, 10, 10]))
    assert [span.tolist() for span in spans] == [[25], [24, 26], [37]]
