"""Measuring how well the linker does on this database's data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.api.session import Session, as_preset
from heliolinc_db.store.core.connection import Connection

if TYPE_CHECKING:
    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.evaluate.null_run import NullOptions, NullRun
    from heliolinc_db.jobs.evaluate.score import Evaluation
    from heliolinc_db.jobs.evaluate.simulate import SimulateOptions, Simulation
    from heliolinc_db.jobs.evaluate.tune import Sweep, TuneOptions
    from heliolinc_db.jobs.link.run import LinkOptions
    from heliolinc_db.linking.preset import Preset
    from heliolinc_db.store.evaluations.scores import OwnLabel


class Evaluating(Session):
    def evaluate(
        self,
        truth: str | Path | None = None,
        *,
        label: OwnLabel = "designation",
        window_days: float = 30.0,
        options: ReadOptions | None = None,
    ) -> Evaluation:
        """Score the linkages against a truth file, or else against the input's own names."""
        from heliolinc_db.jobs.evaluate.labels import read_labels
        from heliolinc_db.jobs.evaluate.score import evaluate

        return self._run(
            lambda connection: evaluate(
                connection, read_labels(connection, truth, label, options), window_days
            )
        )

    def simulate(
        self,
        options: SimulateOptions | None = None,
        preset: str | Path | Preset = "default",
        linking: LinkOptions | None = None,
        *,
        keep: str | Path | None = None,
    ) -> Simulation:
        """Measure completeness, by injecting synthetic objects into a copy of the survey."""
        from heliolinc_db.jobs.evaluate.simulate import SimulateOptions, simulate
        from heliolinc_db.jobs.link.run import LinkOptions

        settings = as_preset(preset), options or SimulateOptions(), linking or LinkOptions()
        folder = Path(keep) if keep else None
        return self._run(lambda connection: simulate(connection, *settings, folder))

    def null_run(self, options: NullOptions | None = None) -> NullRun:
        """Count the linkages that chance alone gives, in a scrambled copy of what is left over."""
        from heliolinc_db.jobs.evaluate.null_run import NullOptions, null_run

        return self._run(lambda connection: null_run(connection, options or NullOptions()))

    def tune(
        self,
        truth: str | Path | None = None,
        *,
        label: OwnLabel | None = None,
        sweep: TuneOptions | None = None,
        options: ReadOptions | None = None,
    ) -> Sweep:
        """Try the paper's clustering over radii, dt and grids, with labels or without."""
        from heliolinc_db.jobs.evaluate.labels import read_labels
        from heliolinc_db.jobs.evaluate.tune import TuneOptions, tune

        def job(connection: Connection) -> Sweep:
            labelled = truth or label
            labels = read_labels(connection, truth, label, options) if labelled else None
            return tune(connection, labels, sweep or TuneOptions())

        return self._run(job)
