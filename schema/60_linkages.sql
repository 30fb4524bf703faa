-- Accepted objects, their orbits, and how they came to be.

CREATE TABLE linkages (
    linkage_id bigint PRIMARY KEY,
    cluster_id bigint NOT NULL UNIQUE,
    created_run_id integer NOT NULL REFERENCES runs,
    updated_run_id integer NOT NULL REFERENCES runs,
    n_observations integer NOT NULL,
    n_nights integer NOT NULL,
    first_mjd_utc double precision NOT NULL,
    last_mjd_utc double precision NOT NULL,
    arc_days double precision GENERATED ALWAYS AS (last_mjd_utc - first_mjd_utc) STORED,
    chi2 double precision NOT NULL,
    rms_arcsec double precision NOT NULL,
    chance double precision NOT NULL CHECK (chance BETWEEN 0 AND 1),
    known_object text,
    n_tracklet_nights integer,
    seeded_by text,
    stations text[]
);

COMMENT ON TABLE linkages IS
    'An accepted object. It keeps its id as it grows, and shares no observation with another.';
COMMENT ON COLUMN linkages.linkage_id IS 'Its lasting id, never reused.';
COMMENT ON COLUMN linkages.cluster_id IS 'The cluster that holds its current observations.';
COMMENT ON COLUMN linkages.created_run_id IS 'The run that found it.';
COMMENT ON COLUMN linkages.updated_run_id IS 'The run that last changed it.';
COMMENT ON COLUMN linkages.n_observations IS 'Number of observations, outliers not counted.';
COMMENT ON COLUMN linkages.n_nights IS
    'Number of nights. A night ends half a day after its first observation.';
COMMENT ON COLUMN linkages.first_mjd_utc IS 'Time of the first observation, MJD in UTC.';
COMMENT ON COLUMN linkages.last_mjd_utc IS 'Time of the last observation, MJD in UTC.';
COMMENT ON COLUMN linkages.arc_days IS 'Length of the observed arc, days.';
COMMENT ON COLUMN linkages.chi2 IS
    'Chi-square of the orbit fit, with 2 n_observations - 6 degrees of freedom.';
COMMENT ON COLUMN linkages.rms_arcsec IS
    'Root mean square residual of each coordinate, arcseconds.';
COMMENT ON COLUMN linkages.chance IS 'Probability that some part of it is there by chance.';
COMMENT ON COLUMN linkages.known_object IS
    'Packed designation of the catalogue object that it is. NULL: none is known.';
COMMENT ON COLUMN linkages.n_tracklet_nights IS
    'Nights on which some station measured it at least twice, or as a trail.';
COMMENT ON COLUMN linkages.seeded_by IS
    'What it first grew from: tracklets, detections (lone ones), trails, or paper.';
COMMENT ON COLUMN linkages.stations IS 'Codes of the observatories that saw it.';

CREATE INDEX linkages_known_object ON linkages (known_object) WHERE known_object IS NOT NULL;

CREATE TABLE orbits (
    linkage_id bigint PRIMARY KEY REFERENCES linkages ON DELETE CASCADE,
    epoch_mjd_tdb double precision NOT NULL,
    a_au double precision,
    q_au double precision NOT NULL,
    e double precision NOT NULL,
    i_deg double precision NOT NULL,
    node_deg double precision NOT NULL,
    argperi_deg double precision NOT NULL,
    peri_mjd_tdb double precision NOT NULL,
    mean_anomaly_deg double precision,
    sigma_a_au double precision,
    sigma_q_au double precision,
    sigma_e double precision,
    sigma_i_deg double precision,
    h_mag double precision,
    state double precision[] NOT NULL,
    covariance double precision[] NOT NULL,
    impact_mjd_utc double precision,
    earth_moid_au double precision,
    approaches_from_mjd_utc double precision,
    approaches_to_mjd_utc double precision,
    solution_id bigint NOT NULL UNIQUE DEFAULT nextval('solution_ids')
        REFERENCES orbit_solutions DEFERRABLE INITIALLY DEFERRED,
    bound_to text,
    bound_probability double precision,
    force_model text NOT NULL DEFAULT 'gravity',
    a1 double precision,
    a2 double precision,
    a3 double precision,
    sigma_a1 double precision,
    sigma_a2 double precision,
    sigma_a3 double precision,
    coma_km double precision,
    orbit_holds boolean,
    neo_probability double precision,
    unbound_probability double precision,
    impact_probability double precision
);

COMMENT ON TABLE orbits IS
    'The least-squares orbit of each linkage. Elements are osculating, heliocentric and '
    'ecliptic J2000.';
COMMENT ON COLUMN orbits.linkage_id IS 'The linkage.';
COMMENT ON COLUMN orbits.epoch_mjd_tdb IS
    'Epoch, MJD in TDB. It is moved out of an encounter with the Earth, to 0.03 au from it.';
COMMENT ON COLUMN orbits.a_au IS 'Semi-major axis, au. Negative for an unbound orbit.';
COMMENT ON COLUMN orbits.q_au IS 'Perihelion distance, au.';
COMMENT ON COLUMN orbits.e IS 'Eccentricity.';
COMMENT ON COLUMN orbits.i_deg IS 'Inclination, degrees.';
COMMENT ON COLUMN orbits.node_deg IS 'Longitude of the ascending node, degrees.';
COMMENT ON COLUMN orbits.argperi_deg IS 'Argument of perihelion, degrees.';
COMMENT ON COLUMN orbits.peri_mjd_tdb IS 'Time of the nearest perihelion, MJD in TDB.';
COMMENT ON COLUMN orbits.mean_anomaly_deg IS
    'Mean anomaly at the epoch, degrees. NULL for an unbound orbit.';
COMMENT ON COLUMN orbits.sigma_a_au IS 'One-sigma error of the semi-major axis, au.';
COMMENT ON COLUMN orbits.sigma_q_au IS 'One-sigma error of the perihelion distance, au.';
COMMENT ON COLUMN orbits.sigma_e IS 'One-sigma error of the eccentricity.';
COMMENT ON COLUMN orbits.sigma_i_deg IS 'One-sigma error of the inclination, degrees.';
COMMENT ON COLUMN orbits.h_mag IS 'Absolute magnitude H, for G = 0.15.';
COMMENT ON COLUMN orbits.state IS 'Heliocentric ICRF x, y, z (au) and velocity (au a day).';
COMMENT ON COLUMN orbits.covariance IS 'The 6 x 6 covariance of the state, in its units.';
COMMENT ON COLUMN orbits.impact_mjd_utc IS
    'When this orbit meets the Earth''s surface, MJD in UTC. NULL if it does not within 100 days '
    'of the last observation. It is of the best fit alone, and is no probability of impact.';
COMMENT ON COLUMN orbits.earth_moid_au IS
    'Least distance between this orbit and the Earth''s, both osculating at the epoch, au. NULL '
    'from an upgrade until the next `link`.';
COMMENT ON COLUMN orbits.approaches_from_mjd_utc IS
    'Start of the span that close_approaches covers for it, MJD in UTC. NULL unless q < 1.3 au.';
COMMENT ON COLUMN orbits.approaches_to_mjd_utc IS 'End of that span, MJD in UTC.';
COMMENT ON COLUMN orbits.solution_id IS 'The orbit solution that this row describes.';
COMMENT ON COLUMN orbits.bound_to IS
    'The planet that it more likely orbits than not, at the middle of its arc: Earth, Jupiter and '
    'so on. NULL: it orbits the Sun. The elements of a satellite change quickly.';
COMMENT ON COLUMN orbits.bound_probability IS
    'Probability that it is within 1.5 Hill radii of a planet and too slow to escape. NULL from an '
    'upgrade until the next `link`.';
COMMENT ON COLUMN orbits.force_model IS
    'gravity; outgassing, if a comet''s A1, A2 and A3 fit significantly better; or drift, if an '
    'asteroid''s A2 does.';
COMMENT ON COLUMN orbits.a1 IS
    'Acceleration away from the Sun at 1 au, au a day squared. NULL where it is not fitted.';
COMMENT ON COLUMN orbits.a2 IS 'Transverse acceleration at 1 au, au a day squared.';
COMMENT ON COLUMN orbits.a3 IS 'Acceleration normal to the orbit at 1 au, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a1 IS 'One-sigma error of a1, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a2 IS 'One-sigma error of a2, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a3 IS 'One-sigma error of a3, au a day squared.';
COMMENT ON COLUMN orbits.coma_km IS
    'The rms offset of its measured places away from the Sun, as a coma causes, km. NULL where it is '
    'not fitted.';
COMMENT ON COLUMN orbits.orbit_holds IS
    'False if the orbit leaves many outliers, or a run of large residuals: its sigmas are then too '
    'small. NULL from an upgrade until the linkage next changes.';
COMMENT ON COLUMN orbits.neo_probability IS
    'Probability that its perihelion is under 1.3 au, and that it orbits no planet. NULL from an '
    'upgrade until the next `link`.';
COMMENT ON COLUMN orbits.unbound_probability IS
    'Probability that it leaves the Sun at over 5 km/s, which is more than a planet''s pull or '
    'outgassing gives a comet.';
COMMENT ON COLUMN orbits.impact_probability IS
    'Probability that it is one object, and meets the ground within 30 days of its last '
    'observation. Under 0.001 it is not resolved. NULL from an upgrade until the next `link`.';

CREATE INDEX orbits_without_binding ON orbits (linkage_id) WHERE bound_probability IS NULL;
CREATE INDEX orbits_without_moid ON orbits (linkage_id) WHERE earth_moid_au IS NULL;

CREATE TABLE linkage_history (
    linkage_id bigint NOT NULL,
    run_id integer REFERENCES runs,
    happened_at timestamptz NOT NULL DEFAULT now(),
    event text NOT NULL
        CHECK (event IN ('created', 'extended', 'revised', 'merged', 'split', 'retracted', 'rejected',
                         'taken', 'refused', 'returned')),
    other_linkage_id bigint,
    cluster_id bigint,
    reason text
);

COMMENT ON TABLE linkage_history IS
    'Everything that has happened to each linkage, including those that are gone.';
COMMENT ON COLUMN linkage_history.linkage_id IS 'The linkage.';
COMMENT ON COLUMN linkage_history.run_id IS 'The run that did it. NULL: an analyst or the MPC did.';
COMMENT ON COLUMN linkage_history.happened_at IS 'When.';
COMMENT ON COLUMN linkage_history.event IS
    'created; extended (it only gained observations); revised (it lost some); merged into '
    'another; split off from another; retracted by a run; rejected by an analyst; or its '
    'link was taken, refused or returned to the ITF by the MPC.';
COMMENT ON COLUMN linkage_history.other_linkage_id IS
    'The linkage that it was merged into or split from.';
COMMENT ON COLUMN linkage_history.cluster_id IS
    'Its cluster after the event, or its last one if the event ended it. NULL for what the MPC did.';
COMMENT ON COLUMN linkage_history.reason IS 'Why.';

CREATE INDEX linkage_history_linkage ON linkage_history (linkage_id);
CREATE INDEX linkage_history_retracted ON linkage_history (cluster_id) WHERE event = 'retracted';

CREATE TABLE linkage_aliases (
    old_linkage_id bigint PRIMARY KEY,
    linkage_id bigint NOT NULL REFERENCES linkages ON DELETE CASCADE
);

COMMENT ON TABLE linkage_aliases IS
    'Ids of linkages that were merged, and the linkage to which each leads now.';
COMMENT ON COLUMN linkage_aliases.old_linkage_id IS 'The id that went out of use.';
COMMENT ON COLUMN linkage_aliases.linkage_id IS 'The linkage that holds its observations.';

CREATE INDEX linkage_aliases_linkage ON linkage_aliases (linkage_id);

CREATE TABLE vetoes (
    linkage_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    PRIMARY KEY (observation_id, linkage_id)
);

COMMENT ON TABLE vetoes IS
    'The observations of linkages that an analyst rejected. No later linkage holds more than '
    'half of one''s observations.';
COMMENT ON COLUMN vetoes.linkage_id IS 'The rejected linkage. Delete its rows to lift the veto.';
COMMENT ON COLUMN vetoes.observation_id IS 'One of its observations.';
