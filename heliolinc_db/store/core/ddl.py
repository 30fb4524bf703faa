"""Finds schema/, sql/ and migrations/, in an installed wheel or in a checkout."""

from pathlib import Path

SCHEMA = "heliolinc"

_PACKAGE = Path(__file__).parents[2]
ROOT = _PACKAGE / "_ddl" if (_PACKAGE / "_ddl").is_dir() else _PACKAGE.parent
REVISIONS = sorted(path.name[:4] for path in (ROOT / "migrations/versions").glob("[0-9]*.py"))


def scripts(folder: str) -> list[str]:
    """The text of a folder's SQL files, in the order in which they are run."""
    return [path.read_text(encoding="utf-8") for path in sorted((ROOT / folder).glob("*.sql"))]
