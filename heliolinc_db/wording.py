"""Numbers as a sentence has them. It imports nothing heavy."""

import math
from typing import SupportsInt

LEAST_PROBABILITY = 0.001  # A thousand samples do not resolve a smaller one.
LEAST_CHANCE = 0.0001  # Nor has `chance` been checked below this.
_PLAIN = 1e-9, 1e12  # Between these sizes, a number is written without an exponent.


def counted(count: SupportsInt, one: str, many: str = "") -> str:
    """As "1 night" or "1,200 nights". Give `many` if adding an s will not do, as after a verb."""
    count = int(count)
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def significant(value: float, digits: int = 2) -> str:
    """Rounded to so many digits: 1,200, 0.35 or 0.00012. Only zero is written as 0."""
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.{digits}g}"
    decimals = _decimals(value, digits)
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if decimals > 0 else text


def not_to_zero(value: float, decimals: int) -> str:
    """With so many decimals, or with more if it is so small that those would show it as 0."""
    text = f"{value:,.{decimals}f}"
    return text if text.strip("-0.") or not value else significant(value, 1)


def with_error(
    value: float, sigma: float | None, decimals: int = 3, *, grouped: bool = False
) -> str:
    """The error to two digits, and the value to that place. `decimals` is for a missing error."""
    comma = "," * grouped
    if sigma is None or not 0 < sigma < math.inf or not math.isfinite(value):
        return f"{value:{comma}.{decimals}f}"
    if max(abs(value), sigma) < 1e3 * _PLAIN[0]:
        power = math.floor(math.log10(max(abs(value), sigma)))
        return f"({with_error(value / 10.0**power, sigma / 10.0**power)})e{power}"
    places = _decimals(sigma, 2)
    form = f"z{comma}.{max(places, 0)}f"
    return f"{round(value, max(places, 0)):{form}} +/- {round(sigma, places):{form}}"


def probability_text(value: float) -> str:
    if value < LEAST_PROBABILITY:
        return f"under {LEAST_PROBABILITY}"
    return f"over {1 - LEAST_PROBABILITY}" if value > 1 - LEAST_PROBABILITY else f"{value:.3f}"


def bounded(value: float, decimals: int, *, is_probability: bool = False) -> str:
    """For a table: <0.001 in place of 0.000, and for a probability >0.999 in place of 1.000."""
    step = 10.0**-decimals
    if value < step:
        return f"<{step:.{decimals}f}"
    return (
        f">{1 - step:.{decimals}f}"
        if is_probability and value > 1 - step
        else f"{value:.{decimals}f}"
    )


def chance_text(value: float) -> str:
    return (
        f"under {LEAST_CHANCE}" if value < LEAST_CHANCE else significant(value, 1 + (value > 0.1))
    )


def _decimals(value: float, digits: int) -> int:
    """The place of its last significant digit, once it is rounded. That of tens is -1."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
