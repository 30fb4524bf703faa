CREATE TABLE identities (
    designation text COLLATE "C" NOT NULL,
    other_designation text COLLATE "C",
    linkage_id bigint,
    cluster_id bigint,
    digests bigint[],
    probability double precision NOT NULL,
    log_odds real NOT NULL,
    chi2 real NOT NULL,
    residual_mag real,
    days_apart real NOT NULL,
    epoch_mjd_tdb double precision NOT NULL,
    a_au double precision,
    q_au double precision NOT NULL,
    e double precision NOT NULL,
    i_deg double precision NOT NULL,
    node_deg double precision NOT NULL,
    argperi_deg double precision NOT NULL,
    peri_mjd_tdb double precision NOT NULL,
    mean_anomaly_deg double precision,
    CHECK ((other_designation IS NULL) <> (linkage_id IS NULL))
);

COMMENT ON TABLE identities IS
    'Private: what the last `catalog identify` found. Read proposed_identifications.';
COMMENT ON COLUMN identities.designation IS 'The lost object, as in mpc_orbits.designation.';
COMMENT ON COLUMN identities.other_designation IS 'Another lost object that it may be.';
COMMENT ON COLUMN identities.linkage_id IS 'Or else the linkage or candidate that it may be.';
COMMENT ON COLUMN identities.cluster_id IS 'The cluster of that, when they were fitted.';
COMMENT ON COLUMN identities.digests IS 'Those of the orbits in mpc_orbits, when they were fitted.';
COMMENT ON COLUMN identities.probability IS
    'Probability that the two are one body, and that neither is a rival or an unknown one.';
COMMENT ON COLUMN identities.log_odds IS 'Natural logarithm of the odds of one body against two.';
COMMENT ON COLUMN identities.chi2 IS
    'What one orbit for both adds to the chi-squares of their own, with up to 6 degrees of freedom.';
COMMENT ON COLUMN identities.residual_mag IS 'The other''s H less the lost object''s, on that orbit.';
COMMENT ON COLUMN identities.days_apart IS 'Time between the middles of their arcs, days.';
COMMENT ON COLUMN identities.epoch_mjd_tdb IS
    'Epoch of that orbit, MJD in TDB. Its elements are heliocentric and ecliptic J2000.';
COMMENT ON COLUMN identities.a_au IS 'Semi-major axis, au.';
COMMENT ON COLUMN identities.q_au IS 'Perihelion distance, au.';
COMMENT ON COLUMN identities.e IS 'Eccentricity.';
COMMENT ON COLUMN identities.i_deg IS 'Inclination, degrees.';
COMMENT ON COLUMN identities.node_deg IS 'Longitude of the ascending node, degrees.';
COMMENT ON COLUMN identities.argperi_deg IS 'Argument of perihelion, degrees.';
COMMENT ON COLUMN identities.peri_mjd_tdb IS 'Time of the nearest perihelion, MJD in TDB.';
COMMENT ON COLUMN identities.mean_anomaly_deg IS 'Mean anomaly at the epoch, degrees.';
