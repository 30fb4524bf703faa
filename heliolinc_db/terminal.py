"""Text that is safe to show: what came from a file cannot drive a terminal or forge a log line."""

import re

# C0, DEL and C1; Unicode's line ends and direction overrides; bytes of a name that are not UTF-8.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """One line, with its control characters spelt out. None is blank."""
    text = "" if value is None else str(value)
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def printable_lines(text: str) -> str:
    """The same for text whose line ends are our own."""
    return "\n".join(map(printable, text.split("\n")))
