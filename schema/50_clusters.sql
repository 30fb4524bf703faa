-- Candidates: arrows, the clusters that they form, and the tests that each cluster met.

CREATE TABLE arrows (
    tracklet_id bigint NOT NULL,
    healpix bigint NOT NULL,
    epoch_mjd_tdb double precision NOT NULL,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    lunation integer NOT NULL,
    run_id integer NOT NULL,
    hypothesis_id integer,
    lon_rate_rad_per_day real NOT NULL,
    lat_rate_rad_per_day real NOT NULL,
    cluster_id bigint
) PARTITION BY RANGE (lunation);

COMMENT ON TABLE arrows IS
    'A tracklet carried to a common time under a hypothesis. Every searched tracklet has one '
    'at the reference hypothesis, and every accepted cluster has those of its own orbit.';
COMMENT ON COLUMN arrows.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN arrows.healpix IS
    'Nested HEALPix pixel of the heliocentric direction, nside 32768.';
COMMENT ON COLUMN arrows.epoch_mjd_tdb IS 'The common time, MJD in TDB.';
COMMENT ON COLUMN arrows.ra_deg IS 'Heliocentric right ascension at that time, degrees.';
COMMENT ON COLUMN arrows.dec_deg IS 'Heliocentric declination at that time, degrees.';
COMMENT ON COLUMN arrows.lunation IS 'Lunation of the tracklet.';
COMMENT ON COLUMN arrows.run_id IS 'The run that computed it.';
COMMENT ON COLUMN arrows.hypothesis_id IS
    'The hypothesis; 0 is the reference. NULL for a cluster''s arrow, which uses the fitted '
    'distance and radial velocity.';
COMMENT ON COLUMN arrows.lon_rate_rad_per_day IS
    'Heliocentric rate along the ecliptic (the paper''s alpha-dot), radians a day.';
COMMENT ON COLUMN arrows.lat_rate_rad_per_day IS
    'Heliocentric rate across the ecliptic (the paper''s beta-dot), radians a day.';
COMMENT ON COLUMN arrows.cluster_id IS 'The cluster, for a cluster''s arrow.';

CREATE INDEX arrows_tracklet ON arrows (tracklet_id);

CREATE SEQUENCE cluster_ids;

CREATE TABLE clusters (
    cluster_id bigint NOT NULL,
    healpix bigint NOT NULL,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    lunation integer NOT NULL,
    run_id integer NOT NULL,
    unit_id integer NOT NULL,
    hypothesis_id integer,
    parent_cluster_id bigint,
    accepted boolean NOT NULL,
    reason text CHECK (accepted = (reason IS NULL)),
    n_observations integer NOT NULL,
    n_nights integer NOT NULL,
    n_tracklet_nights integer NOT NULL,
    first_mjd_utc double precision NOT NULL,
    last_mjd_utc double precision NOT NULL,
    chi2 double precision,
    rms_arcsec double precision,
    log_odds double precision,
    chance double precision,
    h_mag double precision,
    epoch_mjd_tdb double precision,
    state double precision[],
    covariance double precision[],
    station_codes text,
    push double precision[],
    coma_km double precision,
    orbit_holds boolean,
    n_outburst_nights integer,
    PRIMARY KEY (cluster_id, lunation, healpix)
) PARTITION BY RANGE (lunation);

COMMENT ON TABLE clusters IS
    'A candidate object and its verdict. A linkage that changes gets a new cluster, so older '
    'clusters are its earlier versions.';
COMMENT ON COLUMN clusters.cluster_id IS 'Our number for the cluster.';
COMMENT ON COLUMN clusters.healpix IS
    'Nested HEALPix pixel of the heliocentric direction, nside 32768.';
COMMENT ON COLUMN clusters.ra_deg IS 'Heliocentric right ascension at the epoch, degrees.';
COMMENT ON COLUMN clusters.dec_deg IS 'Heliocentric declination at the epoch, degrees.';
COMMENT ON COLUMN clusters.lunation IS 'Lunation of its first observation.';
COMMENT ON COLUMN clusters.run_id IS 'The run that made it.';
COMMENT ON COLUMN clusters.unit_id IS 'The work unit that made it.';
COMMENT ON COLUMN clusters.hypothesis_id IS
    'The hypothesis under which it was found. NULL: it grew from an earlier cluster.';
COMMENT ON COLUMN clusters.parent_cluster_id IS 'The earlier cluster from which it grew.';
COMMENT ON COLUMN clusters.accepted IS 'Whether it passed every test.';
COMMENT ON COLUMN clusters.reason IS 'The test that rejected it; `validations` has the details.';
COMMENT ON COLUMN clusters.n_observations IS 'Number of observations, outliers not counted.';
COMMENT ON COLUMN clusters.n_nights IS
    'Number of nights. A night ends half a day after its first observation.';
COMMENT ON COLUMN clusters.n_tracklet_nights IS
    'Nights on which some station measured it at least twice, or as a trail.';
COMMENT ON COLUMN clusters.first_mjd_utc IS 'Time of the first observation, MJD in UTC.';
COMMENT ON COLUMN clusters.last_mjd_utc IS 'Time of the last observation, MJD in UTC.';
COMMENT ON COLUMN clusters.chi2 IS
    'Chi-square of the orbit fit, with 2 n_observations - 6 degrees of freedom.';
COMMENT ON COLUMN clusters.rms_arcsec IS
    'Root mean square residual of each coordinate, arcseconds.';
COMMENT ON COLUMN clusters.log_odds IS
    'Natural logarithm of the odds of one object against unrelated sources.';
COMMENT ON COLUMN clusters.chance IS 'Probability that some part of it is there by chance.';
COMMENT ON COLUMN clusters.h_mag IS 'Absolute magnitude H, for G = 0.15.';
COMMENT ON COLUMN clusters.epoch_mjd_tdb IS 'Epoch of the orbit, MJD in TDB.';
COMMENT ON COLUMN clusters.state IS 'Heliocentric ICRF x, y, z (au) and velocity (au a day).';
COMMENT ON COLUMN clusters.covariance IS 'The 6 x 6 covariance of the state, in its units.';
COMMENT ON COLUMN clusters.station_codes IS
    'Its observatories, with commas between. NULL if the first release stored it.';
COMMENT ON COLUMN clusters.push IS
    'A1, A2 and A3 in au a day squared, and then 1 for outgassing or 0 for drift. NULL if the orbit '
    'moves under gravity alone.';
COMMENT ON COLUMN clusters.coma_km IS
    'The rms offset of its measured places away from the Sun, as a coma causes, km. NULL: none.';
COMMENT ON COLUMN clusters.orbit_holds IS
    'False if the orbit leaves many outliers, or a run of large residuals. NULL before an upgrade.';
COMMENT ON COLUMN clusters.n_outburst_nights IS
    'The most nights in a row for which it stayed bright after a sudden rise of over 1.5 '
    'magnitudes. A body that passes over a star gives 1. NULL before an upgrade.';

CREATE INDEX clusters_rejected ON clusters (run_id) WHERE reason IS NOT NULL;

CREATE TABLE cluster_members (
    cluster_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    residual_ra_arcsec real,
    residual_dec_arcsec real,
    outlier boolean NOT NULL,
    PRIMARY KEY (cluster_id, observation_id)
);

COMMENT ON TABLE cluster_members IS
    'The observations of each cluster, with their residuals from its orbit.';
COMMENT ON COLUMN cluster_members.cluster_id IS 'The cluster.';
COMMENT ON COLUMN cluster_members.observation_id IS 'The observation.';
COMMENT ON COLUMN cluster_members.tracklet_id IS
    'Its tracklet within this cluster. NULL for a lone detection.';
COMMENT ON COLUMN cluster_members.lunation IS
    'Lunation of the observation. Join on it too, to prune partitions.';
COMMENT ON COLUMN cluster_members.residual_ra_arcsec IS
    'Observed minus computed RA times cos(Dec), arcseconds.';
COMMENT ON COLUMN cluster_members.residual_dec_arcsec IS
    'Observed minus computed declination, arcseconds.';
COMMENT ON COLUMN cluster_members.outlier IS 'Whether the fit dropped it.';

CREATE INDEX cluster_members_observation ON cluster_members (observation_id);

CREATE TABLE validations (
    cluster_id bigint NOT NULL,
    statistic double precision,
    threshold double precision,
    passed boolean NOT NULL,
    test text NOT NULL,
    reason text
);

COMMENT ON TABLE validations IS 'The tests that each cluster met, up to the first that it failed.';
COMMENT ON COLUMN validations.cluster_id IS 'The cluster.';
COMMENT ON COLUMN validations.statistic IS 'What the test measured, in the test''s own unit.';
COMMENT ON COLUMN validations.threshold IS 'The limit that the statistic was held against.';
COMMENT ON COLUMN validations.passed IS 'The verdict.';
COMMENT ON COLUMN validations.test IS 'Which test; docs/method.md lists them.';
COMMENT ON COLUMN validations.reason IS 'Why it failed.';

CREATE INDEX validations_cluster ON validations (cluster_id);

CREATE TABLE run_changes (
    run_id integer NOT NULL,
    wave integer NOT NULL,
    cluster_id bigint NOT NULL,
    added boolean NOT NULL
);

COMMENT ON TABLE run_changes IS 'What an unfinished run will do to `linkages` when it completes.';
COMMENT ON COLUMN run_changes.run_id IS 'The run.';
COMMENT ON COLUMN run_changes.wave IS 'The wave that made the change.';
COMMENT ON COLUMN run_changes.cluster_id IS 'The cluster.';
COMMENT ON COLUMN run_changes.added IS 'True: it is to be a linkage. False: it no longer is.';
