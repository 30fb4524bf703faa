"""An asteroid linker whose observations, candidates and orbits live in PostgreSQL.

Start with `connect`. Names are imported on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from heliolinc_db.api import Client, connect
    from heliolinc_db.errors import UserError
    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.evaluate.null_run import NullOptions
    from heliolinc_db.jobs.evaluate.simulate import SimulateOptions
    from heliolinc_db.jobs.evaluate.tune import TuneOptions
    from heliolinc_db.jobs.followup.targets import Filters
    from heliolinc_db.jobs.link.run import LinkOptions
    from heliolinc_db.store.linkages.exports import Selection
    from heliolinc_db.store.server.pruning import Retention

__all__ = [
    "Client",
    "Filters",
    "LinkOptions",
    "NullOptions",
    "ReadOptions",
    "Retention",
    "Selection",
    "SimulateOptions",
    "TuneOptions",
    "UserError",
    "connect",
]
_HOMES = {
    "Filters": "jobs.followup.targets",
    "LinkOptions": "jobs.link.run",
    "NullOptions": "jobs.evaluate.null_run",
    "ReadOptions": "formats.options",
    "Retention": "store.server.pruning",
    "Selection": "store.linkages.exports",
    "SimulateOptions": "jobs.evaluate.simulate",
    "TuneOptions": "jobs.evaluate.tune",
    "UserError": "errors",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
