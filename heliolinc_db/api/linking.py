"""Linking, once or every night, and tidying what it has stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.api.session import Session, as_preset
from heliolinc_db.defaults import QUIET_SECONDS

if TYPE_CHECKING:
    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.demo import Demo
    from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary
    from heliolinc_db.jobs.nightly import NightlySummary
    from heliolinc_db.linking.preset import Preset
    from heliolinc_db.store.server.pruning import Pruned, Retention


class Linking(Session):
    def link(
        self, preset: str | Path | Preset = "default", options: LinkOptions | None = None
    ) -> LinkSummary:
        """Link all that is new, with one of our presets or a TOML file."""
        from heliolinc_db.jobs.link.run import LinkOptions, link

        self._check_open()
        return link(self._database, as_preset(preset), options or LinkOptions())

    def nightly(
        self,
        folder: str | Path,
        preset: str | Path | Preset = "default",
        options: LinkOptions | None = None,
        *,
        reading: ReadOptions | None = None,
        settle_seconds: float = QUIET_SECONDS,
        snapshots: Mapping[str, str] | None = None,
        prune: Retention | None = None,
        on_alert: str | Sequence[str] | None = None,
    ) -> NightlySummary:
        """Ingest a folder's new files, and link. A file that is refused has its `error` set.

        `snapshots` has, for each source that is published whole, a shell's pattern for its files.
        With `prune`, it ends as the method of that name does. `on_alert` is a command, as text or
        as words, that gets the undelivered alerts as JSON on its standard input.
        """
        from heliolinc_db.formats.options import ReadOptions
        from heliolinc_db.jobs.link.run import LinkOptions
        from heliolinc_db.jobs.nightly import nightly

        self._check_open()
        settings = reading or ReadOptions(), as_preset(preset), options or LinkOptions()
        return nightly(
            self._database,
            Path(folder),
            settle_seconds,
            *settings,
            snapshots or {},
            prune,
            on_alert,
        )

    def demo(self) -> Demo:
        """Store the demo's simulated sky, and link it. A database with other data is refused."""
        from heliolinc_db.jobs import demo

        self._run(demo.store_demo_sky)
        self.link()
        return self._run(demo.summarise)

    def reject(self, linkage_id: int, reason: str = "no reason given") -> int:
        """Delete a false linkage for good. Returns how many observations are free again."""
        from heliolinc_db.store.linkages.rejection import reject_linkage

        return self._run(lambda connection: reject_linkage(connection, int(linkage_id), reason))

    def prune(self, retention: Retention | None = None, *, dry_run: bool = False) -> Pruned:
        """Delete old arrows, and the clusters and solutions that no linkage needs."""
        from heliolinc_db.store.server.pruning import Retention, prune

        kept = retention or Retention()
        return self._run(lambda connection: prune(connection, kept, dry_run=dry_run))
