"""The opening of the report: alerts, new NEOs, and what to observe next."""

from dataclasses import dataclass

from heliolinc_db.report import tables
from heliolinc_db.report.descriptions import Row, readable
from heliolinc_db.report.hazards import hazard_of, utc_minute
from heliolinc_db.report.plot import text
from heliolinc_db.report.tables import Column, short_table
from heliolinc_db.wording import counted, significant

_ALERT_COLUMNS = (Column("kind", "kind"), Column("run", "run_id", 0), Column("message", "message"))
_NEO_COLUMNS = (
    tables.CLASS,
    Column("last seen, UTC", lambda row: utc_minute(row["last_mjd_utc"])),
    tables.NIGHTS,
    Column("q, au", "q_au", 3),
    Column("± au", "sigma_q_au", 4, "size"),
    tables.MOID,
    tables.H_MAG,
    tables.CHANCE,
    Column("hazard", hazard_of),
)
_TARGET_COLUMNS = (
    Column("object", lambda row: readable(row["known_object"]) or row["kind"]),
    tables.CLASS,
    tables.NEO_PROBABILITY,
    Column("UTC", lambda row: utc_minute(row["mjd_utc"])),
    Column("RA, °", "ra_deg", 4),
    Column("Dec, °", "dec_deg", 4),
    Column("error, \u2033", "sigma_major_arcsec", 1, "size"),
    Column("V", "v_mag", 1),
    Column("altitude, °", "altitude_deg", 0),
    Column("Moon, °", "moon_distance_deg", 0),
    Column("priority", lambda row: significant(row["priority"]), 0),
    Column("alert", "alert"),
)


@dataclass(frozen=True)
class Tonight:
    run_id: int
    new_neos: list[Row]  # the linkages that this run created, the most hazardous first
    n_new_neos: int  # of which those are the first
    outlook: str  # from where and when the targets are seen
    targets: list[Row]
    alerts: list[Row]  # of current_alerts, the gravest first
    n_alerts: int  # of which those are the first


def tonight_html(tonight: Tonight | None) -> str:
    if tonight is None:
        return '<p class="note">Nothing is linked yet.</p>'
    alerts = f"{counted(tonight.n_alerts, 'alert is', 'alerts are')} current."
    if len(tonight.alerts) < tonight.n_alerts:
        alerts += " These are the gravest, and the command “alerts” lists them all."
    found = (
        f"Run {tonight.run_id} found {counted(tonight.n_new_neos, 'NEO')} outside the catalogue."
    )
    if len(tonight.new_neos) < tonight.n_new_neos:
        found += " These are the likeliest to hit the Earth, and then the nearest to its orbit."
    return (
        f'<h3>Alerts</h3><p class="note">{alerts}</p>'
        f"{short_table('alerts', _ALERT_COLUMNS, tonight.alerts)}"
        f'<h3>New NEOs</h3><p class="note">{found}</p>'
        f"{short_table('new-neos', _NEO_COLUMNS, tonight.new_neos)}"
        f'<h3>Targets</h3><p class="note">{text(tonight.outlook)}</p>'
        f"{short_table('targets', _TARGET_COLUMNS, tonight.targets)}"
    )
