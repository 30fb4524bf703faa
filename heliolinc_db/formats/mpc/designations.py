"""The MPC's designations, packed (K07Tf8A, a0017, CK25N010) and readable (2007 TA418, 360017).

Packed forms are case-sensitive. A numbered comet's fragment packs as its number and then its
letters (73P-BC is 0073Pbc), which is how the 80-column format has it, less the blanks.
"""

import re
import string

BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
_LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
_FIRST_TILDE_NUMBER = 620_000
_FIRST_EXTENDED_CYCLE = 620
_SURVEYS = {"PLS": "P-L", "T1S": "T-1", "T2S": "T-2", "T3S": "T-3"}
_PLANETS = {"J": "Jupiter", "S": "Saturn", "U": "Uranus", "N": "Neptune", "M": "Mars"}


def base62(number: int, width: int) -> str:
    if not 0 <= number < 62**width:
        raise ValueError(f"{number} does not fit in {width} base-62 digits")
    return "".join(BASE62[number // 62**power % 62] for power in reversed(range(width)))


def from_base62(digits: str) -> int:
    return sum(BASE62.index(digit) * 62**power for power, digit in enumerate(reversed(digits)))


def pack(designation: str) -> str:
    """The packed form of a readable designation. Raises ValueError for anything else."""
    text = " ".join(designation.split())
    if found := re.fullmatch(r"\(?0*([1-9][0-9]{0,7})\)?", text):
        return _pack_number(int(found[1]))
    if found := re.fullmatch(r"([1-9][0-9]{0,3})([PDI])(?:-([A-Z]{1,2}))?(?:/.*)?", text):
        return f"{found[1]:0>4}{found[2]}{(found[3] or '').lower()}"
    if found := re.fullmatch(r"([A-Z][a-z]+) ([0-9]{1,3})", text):
        if found[1] in _PLANETS.values():
            return f"{found[1][0]}{found[2]:0>3}S"
    elif found := re.fullmatch(r"S/([12][0-9]{3}) ([JSUNM]) ?([0-9]{1,3})", text):
        return f"S{_pack_leading(int(found[1]), 2)}{found[2]}{_pack_leading(int(found[3]), 1)}0"
    elif found := re.fullmatch(r"([PCDXAI])/(.+?)(?: \(.*\))?", text):
        return found[1] + _pack_provisional(found[2])
    return _pack_provisional(text)


def _pack_leading(number: int, decimal_digits: int) -> str:
    """One base-62 digit, and then decimal digits."""
    high, low = divmod(number, 10**decimal_digits)
    return f"{base62(high, 1)}{low:0{decimal_digits}}"


def _unpack_leading(text: str) -> int:
    return BASE62.index(text[0]) * 10 ** (len(text) - 1) + int(text[1:])


def _pack_number(number: int) -> str:
    if number < _FIRST_TILDE_NUMBER:
        return _pack_leading(number, 4)
    return "~" + base62(number - _FIRST_TILDE_NUMBER, 4)


def _pack_provisional(text: str) -> str:
    if found := re.fullmatch(r"([0-9]{4}) (P-L|T-[123])", text):
        return f"{found[2].replace('-', '')}S{found[1]}"
    if found := re.fullmatch(r"([12A][0-9]{3}) ?([A-HJ-Y])([A-HJ-Z])([0-9]{0,6})", text):
        year, cycle = int(found[1].replace("A", "1")), int(found[4] or 0)
        if cycle < _FIRST_EXTENDED_CYCLE:
            return f"{_pack_leading(year, 2)}{found[2]}{_pack_leading(cycle, 1)}{found[3]}"
        order = (cycle - _FIRST_EXTENDED_CYCLE) * len(_LETTERS) + _LETTERS.index(found[3])
        return f"_{base62(year - 2000, 1)}{found[2]}{base62(order, 4)}"
    if found := re.fullmatch(r"([0-9]{1,4}) ([A-HJ-Y])([0-9]{1,3})(?:-([A-Z]))?", text):
        order_digits, fragment = _pack_leading(int(found[3]), 1), (found[4] or "0").lower()
        return f"{_pack_leading(int(found[1]), 2)}{found[2]}{order_digits}{fragment}"
    raise ValueError(f"{text!r} is not an MPC designation")


def unpack(packed: str) -> str:
    """The readable form of a packed designation. Raises ValueError for anything else."""
    if re.fullmatch(r"(?!0{5})[0-9A-Za-z][0-9]{4}", packed):
        return str(_unpack_leading(packed))
    if re.fullmatch(r"~[0-9A-Za-z]{4}", packed):
        return str(_FIRST_TILDE_NUMBER + from_base62(packed[1:]))
    if found := re.fullmatch(r"([0-9]{4})([PDI])([a-z]{0,2})", packed):
        return f"{int(found[1])}{found[2]}-{found[3].upper()}".rstrip("-")
    if found := re.fullmatch(r"([JSUNM])([0-9]{3})S", packed):
        return f"{_PLANETS[found[1]]} {int(found[2])}"
    if found := re.fullmatch(r"S([A-L][0-9]{2})([JSUNM])([0-9A-Za-z][0-9])0", packed):
        return f"S/{_unpack_leading(found[1])} {found[2]} {_unpack_leading(found[3])}"
    if len(packed) == 8 and packed[0] in "PCDXAI":
        return f"{packed[0]}/{_unpack_provisional(packed[1:], comet=True)}"
    return _unpack_provisional(packed, comet=False)


def _unpack_provisional(packed: str, *, comet: bool) -> str:
    if packed[:3] in _SURVEYS and re.fullmatch("[0-9]{4}", packed[3:]):
        return f"{packed[3:]} {_SURVEYS[packed[:3]]}"
    if re.fullmatch(r"_[0-9A-Za-z][A-HJ-Y][0-9A-Za-z]{4}", packed):
        cycle, letter = divmod(from_base62(packed[3:]), len(_LETTERS))
        year = 2000 + from_base62(packed[1])
        return f"{year} {packed[2]}{_LETTERS[letter]}{_FIRST_EXTENDED_CYCLE + cycle}"
    centuries = "0-9A-L" if comet else "I-L"
    if re.fullmatch(f"[{centuries}][0-9]{{2}}[A-HJ-Y][0-9A-Za-z][0-9][A-HJ-Z0a-z]", packed):
        year, count, last = _unpack_leading(packed[:3]), _unpack_leading(packed[4:6]), packed[6]
        if last.isupper():  # The MPC writes years before 1925 as A924.
            written = f"A{year % 1000}" if year < 1925 and not comet else year
            return f"{written} {packed[3]}{last}{count or ''}"
        return f"{year} {packed[3]}{count}" + ("" if last == "0" else f"-{last.upper()}")
    raise ValueError(f"{packed!r} is not a packed MPC designation")


def is_packed(text: str) -> bool:
    try:
        unpack(text)
    except ValueError:
        return False
    return True


def as_packed(text: str) -> str | None:
    """The packed form of a designation in either form, and None for any other text."""
    if is_packed(text):
        return text
    try:
        return pack(text)
    except ValueError:
        return None


def is_permanent(packed: str) -> bool:
    """Whether a packed designation is a number, and not a provisional designation."""
    return len(packed) == 5 or packed[:4].isdigit()
