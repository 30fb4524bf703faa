import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolinc_db.wording import chance_text, counted, not_to_zero, significant, with_error

SIZES = st.floats(1e-8, 1e11)


def number(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (counted(1, "night"), "1 night"),
        (counted(0, "night"), "0 nights"),
        (counted(1200, "row is", "rows are"), "1,200 rows are"),
        (significant(1000.0), "1,000"),
        (significant(999.6), "1,000"),
        (significant(0.0000126), "0.000013"),
        (significant(0.3), "0.3"),
        (significant(0.0), "0"),
        (not_to_zero(0.00003, 3), "0.00003"),
        (not_to_zero(0.0, 3), "0.000"),
        (with_error(0.85712, 2.6e-5), "0.857120 +/- 0.000026"),
        (with_error(-0.001, 0.996), "0.0 +/- 1.0"),
        (with_error(165432.1, 1234.5, grouped=True), "165,432 +/- 1,200"),
        (with_error(-2.9e-14, 1.2e-15), "(-2.90 +/- 0.12)e-14"),
        (with_error(1.5, math.nan), "1.500"),
        (chance_text(0.0), "under 0.0001"),
        (chance_text(0.0042), "0.004"),
    ],
)
def test_numbers_read_as_people_write_them(text, expected):
    assert text == expected


@given(SIZES, st.integers(1, 4))
def test_a_number_keeps_its_digits_with_no_exponent(value, digits):
    text = significant(value, digits)
    assert "e" not in text and number(text) == float(f"{value:.{digits - 1}e}")


@given(st.floats(1e-3, 1e5), SIZES)
def test_an_error_never_rounds_to_zero_and_ends_where_its_value_does(value, sigma):
    stated, error = with_error(value, sigma).split(" +/- ")
    assert number(error) == pytest.approx(sigma, rel=0.05)
    assert abs(number(stated) - value) <= 0.06 * sigma
    assert len(stated.partition(".")[2]) == len(error.partition(".")[2])
