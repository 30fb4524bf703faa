-- The catalogue of known orbits, and where it came from.

CREATE TABLE catalog_versions (
    catalog_version integer PRIMARY KEY,
    loaded_at timestamptz NOT NULL DEFAULT now(),
    n_orbits integer NOT NULL,
    n_rejects integer NOT NULL,
    epoch_mjd double precision NOT NULL,
    matched_tracklet_id bigint NOT NULL DEFAULT 0,
    matched_revision bigint NOT NULL DEFAULT 0,
    matched_observation_id bigint NOT NULL DEFAULT 0,
    matched_orbit_id integer NOT NULL DEFAULT 0,
    kept_orbit_id integer NOT NULL DEFAULT 0
);

COMMENT ON TABLE catalog_versions IS
    'Every load of the catalogue. The highest version is the one in mpc_orbits.';
COMMENT ON COLUMN catalog_versions.catalog_version IS 'Counts loads from 1.';
COMMENT ON COLUMN catalog_versions.loaded_at IS 'When it was loaded.';
COMMENT ON COLUMN catalog_versions.n_orbits IS 'Number of orbits in it.';
COMMENT ON COLUMN catalog_versions.n_rejects IS 'Number of rows of its sources that were rejected.';
COMMENT ON COLUMN catalog_versions.epoch_mjd IS 'Median epoch of its orbits, MJD in TT.';
COMMENT ON COLUMN catalog_versions.matched_tracklet_id IS
    'Tracklets up to this id have been matched against it.';
COMMENT ON COLUMN catalog_versions.matched_revision IS
    'The revision of `nights` up to which attributions of deleted tracklets are cleared.';
COMMENT ON COLUMN catalog_versions.matched_observation_id IS
    'Observations up to this id have been matched against it, each by itself.';
COMMENT ON COLUMN catalog_versions.matched_orbit_id IS
    'Those tracklets and observations have been matched against the orbits up to this id.';
COMMENT ON COLUMN catalog_versions.kept_orbit_id IS
    'The orbits up to this id were in the version before, and keep their matches. 0: none does.';

CREATE TABLE catalog_sources (
    catalog_version integer NOT NULL REFERENCES catalog_versions,
    position integer NOT NULL,
    source text NOT NULL,
    format text NOT NULL,
    sha256 text NOT NULL,
    n_orbits integer NOT NULL,
    n_rejects integer NOT NULL
);

COMMENT ON TABLE catalog_sources IS 'The files or replica from which each version was read.';
COMMENT ON COLUMN catalog_sources.catalog_version IS 'The version.';
COMMENT ON COLUMN catalog_sources.position IS
    'Its place among the version''s sources, from 1. Of two that list an object, the later '
    'stands.';
COMMENT ON COLUMN catalog_sources.source IS
    'The file''s path, or the replica''s address with no password.';
COMMENT ON COLUMN catalog_sources.format IS 'mpcorb, comets, json, jpl, table or replica.';
COMMENT ON COLUMN catalog_sources.sha256 IS
    'Checksum of the file''s bytes or the replica''s rows, in hexadecimal.';
COMMENT ON COLUMN catalog_sources.n_orbits IS 'Number of orbits that it listed.';
COMMENT ON COLUMN catalog_sources.n_rejects IS 'Number of its rows that were rejected.';

CREATE TABLE catalog_rejects (
    catalog_version integer NOT NULL REFERENCES catalog_versions,
    source text NOT NULL,
    line_number bigint NOT NULL,
    reason text NOT NULL,
    content text
);

COMMENT ON TABLE catalog_rejects IS 'Rows that the latest load could not use.';
COMMENT ON COLUMN catalog_rejects.catalog_version IS 'The version being loaded.';
COMMENT ON COLUMN catalog_rejects.source IS 'The file or replica.';
COMMENT ON COLUMN catalog_rejects.line_number IS
    'Line of the file, counted from 1; for a replica, the row''s id.';
COMMENT ON COLUMN catalog_rejects.reason IS 'What is wrong with it.';
COMMENT ON COLUMN catalog_rejects.content IS 'The row, cut to 300 characters.';

CREATE TABLE mpc_orbits (
    epoch_mjd double precision NOT NULL,
    a double precision,
    q double precision NOT NULL CHECK (q > 0),
    e double precision NOT NULL CHECK (e >= 0),
    i double precision NOT NULL,
    node double precision NOT NULL,
    argperi double precision NOT NULL,
    peri_time double precision NOT NULL,
    mean_anomaly double precision,
    mean_motion double precision,
    period double precision,
    h double precision,
    g double precision,
    arc_length_total double precision,
    last_obs_mjd double precision,
    not_normalized_rms double precision,
    earth_moid double precision,
    id integer PRIMARY KEY,
    orbit_type_int integer,
    u_param integer,
    nopp integer,
    nobs_total integer,
    is_comet boolean NOT NULL,
    designation text COLLATE "C" NOT NULL UNIQUE,
    permid text,
    name text,
    packed_primary_provisional_designation text,
    unpacked_primary_provisional_designation text,
    a1_au_per_day2 double precision,
    a2_au_per_day2 double precision,
    a3_au_per_day2 double precision,
    force_model text,
    digest bigint
);

COMMENT ON TABLE mpc_orbits IS
    'Known orbits, with the column names of the MPC''s table. Elements are osculating, '
    'heliocentric and ecliptic J2000.';
COMMENT ON COLUMN mpc_orbits.epoch_mjd IS 'Epoch, MJD in TT.';
COMMENT ON COLUMN mpc_orbits.a IS
    'Semi-major axis, au. Negative for a hyperbola, NULL for a parabola.';
COMMENT ON COLUMN mpc_orbits.q IS 'Perihelion distance, au.';
COMMENT ON COLUMN mpc_orbits.e IS 'Eccentricity.';
COMMENT ON COLUMN mpc_orbits.i IS 'Inclination, degrees.';
COMMENT ON COLUMN mpc_orbits.node IS 'Longitude of the ascending node, degrees.';
COMMENT ON COLUMN mpc_orbits.argperi IS 'Argument of perihelion, degrees.';
COMMENT ON COLUMN mpc_orbits.peri_time IS 'Time of perihelion, MJD in TT.';
COMMENT ON COLUMN mpc_orbits.mean_anomaly IS 'Mean anomaly at the epoch, degrees. NULL if unbound.';
COMMENT ON COLUMN mpc_orbits.mean_motion IS 'Mean motion, degrees a day. NULL if unbound.';
COMMENT ON COLUMN mpc_orbits.period IS 'Orbital period, days. NULL if unbound.';
COMMENT ON COLUMN mpc_orbits.h IS 'Absolute magnitude; for a comet, that of its total light.';
COMMENT ON COLUMN mpc_orbits.g IS
    'Slope parameter; for a comet, n in m = h + 5 log(distance) + 2.5 n log(r).';
COMMENT ON COLUMN mpc_orbits.arc_length_total IS
    'Length of the observed arc, days. Good to half a year where the source gives only years.';
COMMENT ON COLUMN mpc_orbits.last_obs_mjd IS
    'Date of the last observation, MJD in UTC. Where the source omits it, it is estimated '
    'from the arc or left NULL.';
COMMENT ON COLUMN mpc_orbits.not_normalized_rms IS 'Root mean square residual, arcseconds.';
COMMENT ON COLUMN mpc_orbits.earth_moid IS
    'Least distance from the Earth''s orbit, au: the source''s, or else computed at the epoch.';
COMMENT ON COLUMN mpc_orbits.id IS
    'Our number for the row. A load may change it, and does if the row changes: join on designation.';
COMMENT ON COLUMN mpc_orbits.orbit_type_int IS
    'The MPC''s orbit type: 0 Atira, 1 Aten, 2 Apollo, 3 Amor, 9 other inner, 10 Mars crosser,'
    ' 11 main belt, 12 Jupiter Trojan, 19 other middle, 20 Jupiter-coupled, 21 Neptune '
    'Trojan, 22 Centaur, 23 TNO, 30 hyperbolic, 31 parabolic.';
COMMENT ON COLUMN mpc_orbits.u_param IS 'The MPC''s uncertainty parameter, from 0 (best) to 9.';
COMMENT ON COLUMN mpc_orbits.nopp IS 'Number of oppositions.';
COMMENT ON COLUMN mpc_orbits.nobs_total IS 'Number of observations.';
COMMENT ON COLUMN mpc_orbits.is_comet IS 'Whether it came from a list of comets.';
COMMENT ON COLUMN mpc_orbits.designation IS
    'Packed number if it has one, else its packed provisional designation. This is what '
    'linkages.known_object holds.';
COMMENT ON COLUMN mpc_orbits.permid IS 'Its number, unpacked, as 433 or 1P.';
COMMENT ON COLUMN mpc_orbits.name IS 'Its name, as Eros.';
COMMENT ON COLUMN mpc_orbits.packed_primary_provisional_designation IS
    'As K07Tf8A. NULL where the source omits it, as MPCORB.DAT does for a named object.';
COMMENT ON COLUMN mpc_orbits.unpacked_primary_provisional_designation IS 'As 2007 TA418.';
COMMENT ON COLUMN mpc_orbits.a1_au_per_day2 IS
    'Nongravitational acceleration away from the Sun at 1 au, au a day squared. NULL: none is given.';
COMMENT ON COLUMN mpc_orbits.a2_au_per_day2 IS 'The transverse one, au a day squared.';
COMMENT ON COLUMN mpc_orbits.a3_au_per_day2 IS 'The one normal to the orbit, au a day squared.';
COMMENT ON COLUMN mpc_orbits.force_model IS
    'How those three fade with distance: outgassing, as water ice''s does, or drift, as 1/r^2. NULL '
    'if it has none.';
COMMENT ON COLUMN mpc_orbits.digest IS
    'A hash of what its source said, by which a load tells that the row has not changed.';

CREATE INDEX mpc_orbits_without_moid ON mpc_orbits (id) WHERE earth_moid IS NULL;

CREATE UNLOGGED TABLE catalog_cache (
    lunation integer NOT NULL,
    block integer NOT NULL,
    layout text NOT NULL,
    orbits bytea NOT NULL,
    PRIMARY KEY (lunation, block)
);

ALTER TABLE catalog_cache ALTER orbits SET STORAGE EXTERNAL;

COMMENT ON TABLE catalog_cache IS
    'No longer read or written, and safe to empty. It kept the catalogue''s states, which position_spans '
    'now has.';
COMMENT ON COLUMN catalog_cache.lunation IS 'The lunation at whose new moon the states hold.';
COMMENT ON COLUMN catalog_cache.block IS 'Which range of mpc_orbits.id the row holds.';
COMMENT ON COLUMN catalog_cache.layout IS 'Marks the record layout and the planetary ephemeris.';
COMMENT ON COLUMN catalog_cache.orbits IS 'States and their errors, as binary records.';
