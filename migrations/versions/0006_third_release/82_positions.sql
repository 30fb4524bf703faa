-- Where every body is, as polynomials. heliolinc_db/known/spans.py explains them, and
-- sql/74_positions.sql reads them.

CREATE TABLE position_periods (
    period integer PRIMARY KEY,
    last_orbit_id integer NOT NULL DEFAULT 0,
    last_solution_id bigint NOT NULL DEFAULT 0,
    is_requested boolean NOT NULL,
    ephemeris text NOT NULL
);

COMMENT ON TABLE position_periods IS 'Private: the periods of 32 days that position_spans covers.';
COMMENT ON COLUMN position_periods.period IS 'It begins at 32 times this MJD, in TDB.';
COMMENT ON COLUMN position_periods.last_orbit_id IS 'It holds the mpc_orbits up to this id.';
COMMENT ON COLUMN position_periods.last_solution_id IS
    'It holds the linkages and candidates whose orbit solutions have up to this id.';
COMMENT ON COLUMN position_periods.is_requested IS
    'Whether `cover` asked for it. If not, it goes when the data move on.';
COMMENT ON COLUMN position_periods.ephemeris IS 'The source of the planets: erfa or de440.';

CREATE TABLE position_spans (
    period integer NOT NULL,
    x real NOT NULL,
    dx real NOT NULL,
    y real NOT NULL,
    dy real NOT NULL,
    z real NOT NULL,
    dz real NOT NULL,
    width real NOT NULL,
    sky_key bigint NOT NULL,
    body_id bigint NOT NULL,
    first_mjd_tdb double precision NOT NULL,
    last_mjd_tdb double precision NOT NULL,
    solution_id bigint,
    lag_days real NOT NULL,
    lag_slope_days real NOT NULL,
    spread_au real NOT NULL,
    spread_slope_au real NOT NULL,
    floor_rad real NOT NULL,
    h_mag real,
    comet_slope real,
    is_guess boolean NOT NULL,
    designation text,
    path double precision[] NOT NULL,
    modes real[]
);

COMMENT ON TABLE position_spans IS
    'Private: one body in a period, or in a part of it. Within the span, s runs from -1 to 1. Read '
    'it through position_of and objects_in_cone.';
COMMENT ON COLUMN position_spans.period IS 'The period, in which t runs from -1 to 1.';
COMMENT ON COLUMN position_spans.x IS 'The unit vector to the body has an x near x + t dx.';
COMMENT ON COLUMN position_spans.dx IS 'The change of x in half a period.';
COMMENT ON COLUMN position_spans.y IS 'The unit vector to the body has a y near y + t dy.';
COMMENT ON COLUMN position_spans.dy IS 'The change of y in half a period.';
COMMENT ON COLUMN position_spans.z IS 'The unit vector to the body has a z near z + t dz.';
COMMENT ON COLUMN position_spans.dz IS 'The change of z in half a period.';
COMMENT ON COLUMN position_spans.width IS 'How near, from any station on the Earth, radians.';
COMMENT ON COLUMN position_spans.sky_key IS 'Its period, its class of speed and its cell of the sky.';
COMMENT ON COLUMN position_spans.body_id IS
    'The id of the linkage or candidate, or minus that of the row of mpc_orbits.';
COMMENT ON COLUMN position_spans.first_mjd_tdb IS 'Start of the span, MJD in TDB.';
COMMENT ON COLUMN position_spans.last_mjd_tdb IS 'Its end, which it does not include, MJD in TDB.';
COMMENT ON COLUMN position_spans.solution_id IS 'The orbit solution. NULL for a catalogue object.';
COMMENT ON COLUMN position_spans.lag_days IS 'One sigma of its lag along its orbit at s = 0, days.';
COMMENT ON COLUMN position_spans.lag_slope_days IS 'The change of that from s = 0 to 1, days.';
COMMENT ON COLUMN position_spans.spread_au IS 'One sigma in every direction at s = 0, au.';
COMMENT ON COLUMN position_spans.spread_slope_au IS 'The change of that from s = 0 to 1, au.';
COMMENT ON COLUMN position_spans.floor_rad IS 'One sigma on the sky that is always added, radians.';
COMMENT ON COLUMN position_spans.h_mag IS 'Absolute magnitude; for a comet, that of its total light.';
COMMENT ON COLUMN position_spans.comet_slope IS 'A comet''s slope parameter. NULL for an asteroid.';
COMMENT ON COLUMN position_spans.is_guess IS
    'Whether the catalogue says too little to tell how large the lag is.';
COMMENT ON COLUMN position_spans.designation IS 'Packed designation of the catalogue object.';
COMMENT ON COLUMN position_spans.path IS
    'Heliocentric ICRF x, y and z, each as the coefficients of 1 to s^5, au.';
COMMENT ON COLUMN position_spans.modes IS
    'Six further independent errors of x, y and z, each as the coefficients of 1 to s^3, au.';

CREATE INDEX position_spans_body ON position_spans (period, body_id);
CREATE INDEX position_spans_sky ON position_spans (sky_key);

CREATE TABLE earth_days (
    day integer PRIMARY KEY,
    tdb_minus_utc_days double precision NOT NULL,
    path double precision[] NOT NULL,
    axes double precision[] NOT NULL
);

COMMENT ON TABLE earth_days IS 'Private: the Earth on each day that position_spans covers.';
COMMENT ON COLUMN earth_days.day IS 'MJD in UTC. Within the day, s runs from -1 to 1.';
COMMENT ON COLUMN earth_days.tdb_minus_utc_days IS 'TDB less UTC, days.';
COMMENT ON COLUMN earth_days.path IS
    'Heliocentric ICRF x, y and z of the geocentre, each as the coefficients of 1 to s^5, au.';
COMMENT ON COLUMN earth_days.axes IS
    'The Earth''s own three axes in the ICRF, each an equatorial radius long, as the day begins '
    'and then as it ends, au.';
