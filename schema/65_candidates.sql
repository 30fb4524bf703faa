-- Two-night candidates: pairs of tracklets that wait for a third night.

CREATE TABLE two_night_candidates (
    candidate_id bigint PRIMARY KEY CHECK (candidate_id > 1000000000),
    status text NOT NULL CHECK (status IN ('open', 'linked', 'expired', 'dropped')),
    cluster_id bigint NOT NULL,
    created_run_id integer NOT NULL REFERENCES runs,
    updated_run_id integer NOT NULL REFERENCES runs,
    n_observations integer NOT NULL,
    first_mjd_utc double precision NOT NULL,
    last_mjd_utc double precision NOT NULL,
    rms_arcsec double precision NOT NULL,
    log_odds double precision NOT NULL,
    own_chance double precision NOT NULL,
    chance double precision NOT NULL CHECK (chance BETWEEN 0 AND 1),
    neo_probability double precision NOT NULL CHECK (neo_probability BETWEEN 0 AND 1),
    impact_probability double precision
);

COMMENT ON TABLE two_night_candidates IS
    'Every pair of tracklets that has been a candidate. The view `candidates` has the open ones.';
COMMENT ON COLUMN two_night_candidates.candidate_id IS
    'Its lasting id. It is over a billion, so no linkage has it; current_linkage_id() follows it.';
COMMENT ON COLUMN two_night_candidates.status IS
    'open; linked: a linkage took it in; expired: its last night is 30 days behind the data; '
    'dropped: its observations were set aside, fit something better, or were rejected.';
COMMENT ON COLUMN two_night_candidates.cluster_id IS
    'The rejected cluster from which it came, until that is pruned.';
COMMENT ON COLUMN two_night_candidates.created_run_id IS 'The run that found it.';
COMMENT ON COLUMN two_night_candidates.updated_run_id IS 'The run that last changed it.';
COMMENT ON COLUMN two_night_candidates.n_observations IS 'Number of observations.';
COMMENT ON COLUMN two_night_candidates.first_mjd_utc IS
    'Time of the first observation, MJD in UTC.';
COMMENT ON COLUMN two_night_candidates.last_mjd_utc IS 'Time of the last observation, MJD in UTC.';
COMMENT ON COLUMN two_night_candidates.rms_arcsec IS
    'Root mean square residual of each coordinate from the best orbit, arcseconds.';
COMMENT ON COLUMN two_night_candidates.log_odds IS
    'Natural logarithm of the odds of one object against unrelated sources.';
COMMENT ON COLUMN two_night_candidates.own_chance IS
    'Its chance as the search left it, before the pairs of other searches were weighed against it.';
COMMENT ON COLUMN two_night_candidates.chance IS 'Probability that it is not one object.';
COMMENT ON COLUMN two_night_candidates.neo_probability IS
    'Probability that its perihelion is under 1.3 au, if it is one object.';
COMMENT ON COLUMN two_night_candidates.impact_probability IS
    'Probability that it is one object, and meets the ground within 30 days of its last '
    'observation. Under 0.001 it is not resolved. NULL from an upgrade until the next `link`.';

CREATE INDEX two_night_candidates_recent ON two_night_candidates (last_mjd_utc);

CREATE TABLE two_night_members (
    candidate_id bigint NOT NULL REFERENCES two_night_candidates,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    residual_ra_arcsec real,
    residual_dec_arcsec real,
    second_night boolean NOT NULL,
    PRIMARY KEY (candidate_id, observation_id)
);

COMMENT ON TABLE two_night_members IS 'The observations of each candidate, open or not.';
COMMENT ON COLUMN two_night_members.candidate_id IS 'The candidate.';
COMMENT ON COLUMN two_night_members.observation_id IS 'The observation.';
COMMENT ON COLUMN two_night_members.tracklet_id IS
    'Its tracklet. NULL if the search gathered it without one.';
COMMENT ON COLUMN two_night_members.lunation IS
    'Lunation of the observation. Join on it too, to prune partitions.';
COMMENT ON COLUMN two_night_members.residual_ra_arcsec IS
    'Observed minus computed RA times cos(Dec), for the best orbit, arcseconds.';
COMMENT ON COLUMN two_night_members.residual_dec_arcsec IS
    'Observed minus computed declination, for the best orbit, arcseconds.';
COMMENT ON COLUMN two_night_members.second_night IS 'Whether it is of the later night.';

CREATE INDEX two_night_members_observation ON two_night_members (observation_id);

CREATE TABLE two_night_samples (
    candidate_id bigint PRIMARY KEY REFERENCES two_night_candidates,
    epoch_mjd_tdb double precision NOT NULL,
    weight double precision[] NOT NULL,
    state double precision[] NOT NULL,
    h_mag double precision[],
    distance_au double precision[] NOT NULL,
    q_au double precision[] NOT NULL,
    e double precision[] NOT NULL,
    i_deg double precision[] NOT NULL,
    solution_id bigint NOT NULL UNIQUE DEFAULT nextval('solution_ids')
        REFERENCES orbit_solutions DEFERRABLE INITIALLY DEFERRED
) WITH (toast_tuple_target = 8160);  -- The numbers do not compress, and are read together.

COMMENT ON TABLE two_night_samples IS
    'The sampled orbits of each open candidate, as arrays. `candidate_orbits` has a row for each.';
COMMENT ON COLUMN two_night_samples.candidate_id IS 'The candidate.';
COMMENT ON COLUMN two_night_samples.epoch_mjd_tdb IS 'Time of its last tracklet, MJD in TDB.';
COMMENT ON COLUMN two_night_samples.weight IS 'Probability of the sample. They add up to 1.';
COMMENT ON COLUMN two_night_samples.state IS
    'Heliocentric ICRF x, y, z (au) and velocity (au a day).';
COMMENT ON COLUMN two_night_samples.h_mag IS 'Absolute magnitude H, for G = 0.15.';
COMMENT ON COLUMN two_night_samples.distance_au IS 'Distance from the observer at the epoch, au.';
COMMENT ON COLUMN two_night_samples.q_au IS 'Perihelion distance, au.';
COMMENT ON COLUMN two_night_samples.e IS 'Eccentricity.';
COMMENT ON COLUMN two_night_samples.i_deg IS 'Inclination to the ecliptic J2000, degrees.';
COMMENT ON COLUMN two_night_samples.solution_id IS 'The orbit solution that this row describes.';
