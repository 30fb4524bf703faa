"""What identifies the code that makes a run's results."""

import functools
import hashlib
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def code_version() -> str:
    """The release, and a digest of its modules and presets, which tells checkouts apart."""
    digest = hashlib.sha256()
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.toml")]):
        if not path.is_relative_to(_PACKAGE / "_ddl"):  # Only a wheel has the migrations here.
            digest.update(path.read_bytes())
    return f"{version('heliolinc-db')}+{digest.hexdigest()[:12]}"
