"""Scores the linkages against known identities, and stores the result."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.mpc.designations import as_packed
from heliolinc_db.jobs.evaluate.labels import Labels
from heliolinc_db.progress import log
from heliolinc_db.simulation import scoring
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.evaluations import scores
from heliolinc_db.store.runs.units import last_run_id
from heliolinc_db.wording import counted

MOST_CLASSES = 1000
UNCLASSIFIED = "unclassified"


@dataclass(frozen=True)
class Evaluation:
    evaluation_id: int
    totals: scoring.Totals
    by_class: dict[str, scoring.Totals]
    n_unlabelled: int  # linkages with no labelled observation, which are not scored


def evaluate(connection: Connection, labels: Labels, window_days: float) -> Evaluation:
    """An observation that has no label counts neither for its linkage nor against it."""
    if not 0 < window_days < np.inf:
        raise UserError(f"the window is {window_days} days, and must be a positive number")
    with sole_writer(connection):
        run_id = last_run_id(connection)
        linked = scores.read_linked(connection)
    if run_id is None:
        raise UserError("nothing has been linked yet: run `heliolinc-db link` first")
    names, numbers = labels.numbered()
    rows = labels.rows_of(linked)
    truth = labels.truth
    if missing := np.count_nonzero(rows < 0):
        which = counted(missing, "linked observation has", "linked observations have")
        log.warning("%s no label, and cannot be scored", which)
    ids = linked["linkage_id"]
    result = scoring.score(
        numbers, truth.station, truth.mjd_utc, ids[rows >= 0], rows[rows >= 0], window_days
    )
    classes = _classes(connection, labels, names, numbers)
    totals = result.totals()
    by_class = {kind: result.totals(classes == kind) for kind in np.unique(classes).tolist()}
    n_unlabelled = len(np.unique(ids)) - len(result.linkages)
    heading = {"run_id": run_id, "truth": labels.source, "window_days": window_days}
    with connection.transaction():
        evaluation_id = scores.insert_rows(
            connection, "evaluations", [heading | {"n_unlabelled": n_unlabelled}]
        )
        class_rows = (
            {"evaluation_id": evaluation_id, "class": kind, **asdict(counts)}
            for kind, counts in [(None, totals), *by_class.items()]
        )
        scores.insert_rows(connection, "evaluation_scores", class_rows)
        _store_verdicts(connection, evaluation_id, result, names, classes)
    return Evaluation(evaluation_id, totals, by_class, n_unlabelled)


def _classes(
    connection: Connection, labels: Labels, names: NDArray[np.bytes_], numbers: NDArray[np.int64]
) -> NDArray[np.str_]:
    """Each object's class: the one that the truth gives it, or else its catalogued orbit's."""
    column = labels.truth.object_class
    stated = np.flatnonzero((numbers != scoring.NO_OBJECT) & (column != b""))
    kinds, kind_numbers = np.unique(column[stated], return_inverse=True)
    classed, which = np.unique(numbers[stated], return_inverse=True)
    verdicts, commonest = scoring.judge(which, kind_numbers)
    if len(mixed := classed[verdicts != scoring.PURE]):
        log.warning(
            "%s: %s several classes, as %r does: each gets its commonest",
            *(
                labels.source,
                counted(len(mixed), "object has", "objects have"),
                names[mixed[0]].decode(),
            ),
        )
    given = np.zeros(len(names), column.dtype)
    given[classed] = kinds[commonest]
    if len(kinds) > MOST_CLASSES:
        raise UserError(
            f"{labels.source}: there are over {MOST_CLASSES:,} classes: name the right column "
            "with --column class=NAME, or none with --column class="
        )
    packed = [as_packed(name.decode()) or "" for name in names.tolist()]
    catalogued = scores.catalogue_classes(connection, packed)
    pairs = zip(given.tolist(), packed, strict=True)
    return np.array([kind.decode() or catalogued.get(name, UNCLASSIFIED) for kind, name in pairs])


def _store_verdicts(
    connection: Connection,
    evaluation_id: int,
    result: scoring.Score,
    names: NDArray[np.bytes_],
    classes: NDArray[np.str_],
) -> None:
    objects = {name: result.objects[name] for name in scoring.OBJECT.names or ()}
    objects["linkage_id"] = np.ma.masked_less(objects["linkage_id"], 0)
    objects |= {"object": names, "class": classes, "found": result.found}
    linkages = {
        "linkage_id": result.linkages["linkage_id"],
        "verdict": np.array(scoring.VERDICTS)[result.linkages["verdict"]],
        "object": np.append(names, np.array(b""))[result.linkages["object"]],
    }
    scores.insert_verdicts(connection, evaluation_id, objects, linkages)
