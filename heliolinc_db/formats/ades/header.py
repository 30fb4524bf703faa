"""Reads the observers' headers that an ADES submission needs."""

import re

from heliolinc_db.formats.files import inputs

Header = dict[str, list[tuple[str, str]]]
"""Each section's keys and values. A section that is only text has one empty key."""

# The keys that each section must have, and after the bar those that it may have.
_SECTIONS = {
    "observatory": "mpcCode | name", "submitter": "name | institution", "measurers": "name |",
    "telescope": "design aperture detector | name fRatio filter arraySize pixelScale",
    "observers": "name |", "software": "| astrometry fitOrder photometry objectDetection",
    "coinvestigators": "name |", "collaborators": "name |", "comment": "line |",
    "fundingSource": "|",
}  # fmt: skip
_REQUIRED_SECTIONS = ("observatory", "submitter", "measurers", "telescope")
_NUMBERS = ("aperture", "fRatio", "pixelScale")
_LISTS = ("observers", "measurers", "coinvestigators", "collaborators", "comment")
# The schema's limits on length, where they are not 100 characters.
_LONGEST = {"mpcCode": 4, "design": 35, "detector": 25, "filter": 25, "arraySize": 25,
            "fitOrder": 25, "aperture": 6, "fRatio": 6, "pixelScale": 6}  # fmt: skip


def read_headers(source: inputs.Source) -> dict[str, Header]:
    """The `#` and `!` lines of a PSV file, by station. Each header opens with `# observatory`."""
    headers: list[Header] = []
    section = ""
    for number, line in inputs.text_lines(source):
        found = re.fullmatch(r"([#!])\s*(\w*)\s*(.*)", line.strip())
        if not found or found[2] == "version":
            continue
        mark, key, value = found.groups()
        if mark == "#" and key in _SECTIONS:
            if key == "observatory" or not headers:
                headers.append({})
            section = key
            headers[-1][section] = [("", value)] if key == "fundingSource" and value else []
        elif mark == "!" and value and key.isalpha() and key in _SECTIONS.get(section, "").split():
            if section not in _LISTS and key in dict(headers[-1][section]):
                raise source.error(f"`# {section}` takes only one `! {key}`", number)
            headers[-1][section].append((key, value))
        else:
            raise source.error(f"{line.strip()[:100]!r} has no place in an ADES header", number)
        if problem := _problem(key, value):
            raise source.error(problem, number)
    for header in headers or [{}]:
        for section in (*_REQUIRED_SECTIONS, *header):
            for key in _SECTIONS[section].partition("|")[0].split():
                if key not in dict(header.get(section, [])):
                    raise source.error(f"a header lacks `! {key}` under `# {section}`")
    return {
        dict(header["observatory"])["mpcCode"]: {k: v for k, v in header.items() if v}
        for header in headers
    }


def _problem(key: str, value: str) -> str | None:
    if inputs.UNDECODED in value:
        return "the line is not UTF-8: save the file as that"
    if "|" in value or not value.isprintable():
        return f"{key} holds a | or a character that cannot be printed"
    if len(value) > (longest := _LONGEST.get(key, 100)):
        return f"{key} may have at most {longest} characters"
    if key in _NUMBERS and not (
        re.fullmatch(r"(0|[1-9][0-9]*)(\.[0-9]*)?", value) and float(value)
    ):
        return f"{key} must be a plain number above 0"
    return None
