import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolinc_db.formats.mpc import designations
from heliolinc_db.store.core.connection import connect, scalar

FROM_THE_MPC = {
    "100345": "A0345", "360017": "a0017", "620000": "~0000", "3140113": "~AZaz", "433": "00433",
    "1995 XA": "J95X00A", "2007 TA418": "K07Tf8A", "2040 P-L": "PLS2040", "1994 P1-B": "J94P01b",
    "2025 DZ619": "K25Dz9Z", "2025 DA620": "_PD0000", "2026 CL591673": "_QCzzzz",
    "C/2025 N1": "CK25N010", "1P": "0001P", "Jupiter 13": "J013S", "S/2019 S 22": "SK19S220",
}  # fmt: skip
READABLE = (
    r"\(?[0-9]{1,9}\)?|[0-9]{1,4}[PDI](-[A-Z]{1,2})?(/Halley)?|(Mars|Saturn|Pluto) [0-9]{1,3}"
    r"|S/20[0-9]{2} [JSX] ?[0-9]{1,3}"
    r"|([CP]/)?(19|20|A9|8)[0-9]{2} {0,2}"
    r"([A-Z]{2}[0-9]{0,6}|[A-Z][0-9]{1,3}(-[A-Z])?|T-[0-4])( \(X\))?"
)
PACKED = (
    r"[0-9A-Za-z~][0-9]{4}|~[0-9A-Za-z]{4}|[0-9]{4}[PI][a-z]{0,2}|[JMX][0-9]{3}S"
    r"|[CS]?([8H-M][0-9]{2}[A-Z][0-9A-Za-z][0-9][0A-Za-z]|_[0-9A-Za-z]{6}|(PL|T2)S[0-9]{4})"
)


@pytest.fixture(scope="module")
def call(new_database):
    with connect(new_database()) as connection:
        connection.execute("SET search_path = ''")
        yield lambda verb, text: scalar(
            connection, f"SELECT heliolinc.{verb}_designation(%s)", [text]
        )


@pytest.mark.parametrize(("readable", "packed"), FROM_THE_MPC.items())
def test_known_pairs(call, readable, packed):
    assert (call("pack", readable), call("unpack", packed)) == (packed, readable)


@pytest.mark.parametrize(
    ("verb", "pattern"), [("pack", READABLE), ("unpack", PACKED)], ids=["pack", "unpack"]
)
@settings(max_examples=500)
@given(draws=st.data())
def test_sql_agrees_with_python(call, verb, pattern, draws):
    text = draws.draw(
        st.from_regex(pattern, fullmatch=True) | st.text("0129AKPaé~_/ -", max_size=8)
    )
    try:
        expected = getattr(designations, verb)(text)
    except ValueError:
        expected = None
    assert call(verb, text) == expected
