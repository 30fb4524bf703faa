"""Orbits, and where and when to observe."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from heliolinc_db.api.session import Session, as_inputs
from heliolinc_db.defaults import SYSTEMATIC_ARCSEC
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection

if TYPE_CHECKING:
    from astropy.table import Table
    from pandas import DataFrame

    from heliolinc_db.formats.options import ReadOptions
    from heliolinc_db.jobs.fit import FittedOrbit
    from heliolinc_db.jobs.followup.targets import Filters
    from heliolinc_db.store.linkages.exports import Selection


class FollowUp(Session):
    def fit(
        self,
        *files: str | Path | Table | DataFrame,
        tracklets: Sequence[str | int] = (),
        linkages: Sequence[int] = (),
        options: ReadOptions | None = None,
        systematic_arcsec: float = SYSTEMATIC_ARCSEC,
        epoch_mjd_tdb: float | None = None,
        forces: str = "auto",
    ) -> FittedOrbit:
        """One orbit for all of these observations, tracklets and linkages. Nothing is stored."""
        from heliolinc_db.jobs.fit import fit

        names = [tracklets] if isinstance(tracklets, str) else list(map(str, tracklets))
        ids = list(map(int, linkages))
        given = as_inputs(files), names, ids, options, systematic_arcsec, epoch_mjd_tdb, forces
        return self._run(lambda connection: fit(connection, *given))

    def alerts(self, *, run: int | None = None, everything: bool = False) -> Table:
        """The rows of the view current_alerts, the gravest first.

        With a `run`, or `everything`, they are those of the table alerts, in the order raised.
        """
        from heliolinc_db.store.linkages.alerts import alerts_query

        return self.query(*alerts_query(None if run is None else int(run), everything))

    def targets(
        self, station: str, *, at: Any = None, night: Any = None, filters: Filters | None = None
    ) -> Table:
        """Every linkage and candidate as seen from a station, the most urgent first.

        Give a time, or the local date of a night's evening. A time is an astropy Time, a datetime,
        ISO 8601 text or an MJD, in UTC unless it says otherwise.
        """
        from heliolinc_db.jobs.followup.targets import Filters, list_targets

        chosen = filters or Filters()
        return self._timed_table(
            lambda connection: list_targets(connection, station, chosen, at=at, night=night)
        )

    def predict(
        self, target: int | str, times: Any, station: str = "500", *, either: bool = False
    ) -> Table:
        """The ephemeris of a linkage, by its id, or of a catalogue object, by any of its names.

        With `either`, an int may also be an asteroid's number, and one that is both is refused.
        Times are as for `targets`. The table has units, its column `time` is a Time, and its
        `meta["target"]` names the body.
        """
        from heliolinc_db.jobs.followup.places import as_columns
        from heliolinc_db.jobs.predict import Ephemeris, interpret_number, predict
        from heliolinc_db.store.queries.astropy_tables import timed_table

        def job(connection: Connection) -> Ephemeris:
            is_open = either and not isinstance(target, str)
            body = interpret_number(connection, int(target)) if is_open else target
            return predict(connection, body, station, times)

        ephemeris = self._run(job)
        table = timed_table(as_columns(ephemeris.rows))
        table.meta["target"] = ephemeris.target
        return table

    def precover(
        self,
        target: int | str | None = None,
        *,
        orbit: str | Path | None = None,
        sigmas: float = 3.0,
        either: bool = False,
    ) -> Table:
        """The stored exposures within `sigmas` of a body's place, and the detection nearest to it.

        The body is a `target` as for `predict`, or else `orbit` names a file: the output of
        `fit --json`, or any number of orbits that `load_catalog` reads. Nothing is stored.
        """
        from heliolinc_db.jobs.exposures import precovery
        from heliolinc_db.store.queries.astropy_tables import timed_table

        if (target is None) == (orbit is None):
            raise UserError("give either a target or a file with its orbit")

        def job(connection: Connection) -> Table:
            if target is None:
                bodies, label = precovery.orbits_in(str(orbit)), str(orbit)
            else:
                bodies, label = precovery.stored_target(connection, target, either=either)
            table = timed_table(precovery.precover(connection, bodies, sigmas))
            table.meta["target"] = label
            return table

        return self._run(job)

    def ephemerides(
        self,
        times: Any,
        *,
        linkages: Iterable[int] | Literal["all"] | Selection = (),
        objects: Iterable[str] | Literal["all"] = (),
        station: str = "500",
        store: str | None = None,
    ) -> Table:
        """A row for each time and each of these linkages and catalogue objects.

        With `store`, they also replace the rows of that name in the table `ephemerides`.
        """
        from heliolinc_db.jobs.followup.requests import chosen_linkages, chosen_objects
        from heliolinc_db.jobs.predict import ephemerides

        selection, names = chosen_linkages(linkages), chosen_objects(objects)
        return self._timed_table(
            lambda connection: ephemerides(
                connection, times, station, linkages=selection, objects=names, store=store
            )
        )

    def approaches(
        self,
        start: Any,
        stop: Any,
        *,
        linkages: Iterable[int] | Literal["all"] | Selection = "all",
        store: bool = False,
    ) -> Table:
        """NEO linkages' passes of the Earth between two times. `store` keeps them in SQL too."""
        from heliolinc_db.jobs.followup.hazards import list_approaches
        from heliolinc_db.jobs.followup.requests import chosen_linkages

        selection = chosen_linkages(linkages)
        return self._timed_table(
            lambda connection: list_approaches(connection, start, stop, selection, store=store)
        )

    def neo_scores(
        self, *, nights: int | None = None, min_score: float = 0.0, workers: int | None = None
    ) -> Table:
        """Score the unlinked tracklets of the last `nights` of data, or of all, with digest2.

        Returns the rows of the view neo_scores that reach `min_score`, the highest first.
        """
        from heliolinc_db.jobs.followup.neo_scores import score_tracklets
        from heliolinc_db.store.observations.neo_scores import scores_query

        if not 0 <= min_score <= 100:
            raise UserError(f"the least score is {min_score}, and must be from 0 to 100")
        self._run(lambda connection: score_tracklets(connection, nights, workers))
        return self.query(*scores_query(min_score, nights))
