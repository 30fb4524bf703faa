ALTER TABLE catalog_versions
    ADD matched_observation_id bigint NOT NULL DEFAULT 0,
    ADD matched_orbit_id integer NOT NULL DEFAULT 0,
    ADD kept_orbit_id integer NOT NULL DEFAULT 0;

UPDATE catalog_versions SET matched_orbit_id = (SELECT coalesce(max(id), 0) FROM mpc_orbits);

COMMENT ON COLUMN catalog_versions.matched_observation_id IS
    'Observations up to this id have been matched against it, each by itself.';
COMMENT ON COLUMN catalog_versions.matched_orbit_id IS
    'Those tracklets and observations have been matched against the orbits up to this id.';
COMMENT ON COLUMN catalog_versions.kept_orbit_id IS
    'The orbits up to this id were in the version before, and keep their matches. 0: none does.';

ALTER TABLE mpc_orbits ADD digest bigint;

COMMENT ON COLUMN mpc_orbits.id IS
    'Our number for the row. A load may change it, and does if the row changes: join on designation.';
COMMENT ON COLUMN mpc_orbits.digest IS
    'A hash of what its source said, by which a load tells that the row has not changed.';

COMMENT ON TABLE catalog_cache IS
    'No longer read or written, and safe to empty. It kept the catalogue''s states, which position_spans '
    'now has.';

ALTER TABLE attributions ADD log_odds real;

COMMENT ON COLUMN attributions.log_odds IS
    'Natural logarithm of the odds that it is this object, against an unknown source. NULL if an '
    'earlier release stored the row.';

CREATE TABLE outweighed_attributions (LIKE attributions INCLUDING COMMENTS);

-- PostgreSQL 18 would keep the other table's names for these constraints.
ALTER TABLE outweighed_attributions
    ALTER tracklet_id DROP NOT NULL, ALTER lunation DROP NOT NULL,
    ALTER separation_arcsec DROP NOT NULL, ALTER residual_ra_arcsec DROP NOT NULL,
    ALTER residual_dec_arcsec DROP NOT NULL, ALTER sigma_arcsec DROP NOT NULL,
    ALTER chi2_position DROP NOT NULL, ALTER probability DROP NOT NULL,
    ALTER ambiguous DROP NOT NULL, ALTER designation DROP NOT NULL;
ALTER TABLE outweighed_attributions ADD PRIMARY KEY (tracklet_id, designation);

COMMENT ON TABLE outweighed_attributions IS
    'Private: plausible matches that a better one holds under 1%. They count if that one goes.';

CREATE TABLE detection_matches (
    observation_id bigint NOT NULL,
    lunation integer NOT NULL,
    log_odds real NOT NULL,
    probability real NOT NULL,
    separation_arcsec real NOT NULL,
    residual_mag real,
    designation text COLLATE "C" NOT NULL,
    PRIMARY KEY (observation_id, designation)
);

COMMENT ON TABLE detection_matches IS
    'Private: catalogue objects that a detection may be, judged by itself. Read known_observations.';
COMMENT ON COLUMN detection_matches.observation_id IS 'The observation, which may be set aside.';
COMMENT ON COLUMN detection_matches.lunation IS 'Lunation of the observation.';
COMMENT ON COLUMN detection_matches.log_odds IS
    'Natural logarithm of the odds that it is this object, against an unknown source.';
COMMENT ON COLUMN detection_matches.probability IS
    'Probability that it is this object, and not another or an unknown one.';
COMMENT ON COLUMN detection_matches.separation_arcsec IS
    'Distance from the predicted position, arcseconds.';
COMMENT ON COLUMN detection_matches.residual_mag IS 'Observed minus predicted V magnitude.';
COMMENT ON COLUMN detection_matches.designation IS 'The object, as in mpc_orbits.designation.';

ALTER TABLE linkage_matches
    ADD rival text COLLATE "C",
    ADD solution_id bigint,
    ADD catalog_sigma_km real,
    ADD sigma_km real,
    ADD shift_km real,
    ADD catalog_sigma_a_au real,
    ADD improved_sigma_a_au real;

COMMENT ON COLUMN linkage_matches.rival IS
    'A second object that it may be, if it is surely known but neither reaches 99.9%. The likelier '
    'is then its known_object, and it is withheld from submission.';
COMMENT ON COLUMN linkage_matches.solution_id IS
    'The orbit solution that its observations and the catalogue''s orbit give together.';
COMMENT ON COLUMN linkage_matches.catalog_sigma_km IS
    'One-sigma error of the catalogue''s position in space, at that solution''s epoch, km.';
COMMENT ON COLUMN linkage_matches.sigma_km IS 'The same of the solution, km.';
COMMENT ON COLUMN linkage_matches.shift_km IS 'Distance between those two positions, km.';
COMMENT ON COLUMN linkage_matches.catalog_sigma_a_au IS
    'One-sigma error of the catalogue''s semi-major axis, au.';
COMMENT ON COLUMN linkage_matches.improved_sigma_a_au IS 'The same of the solution, au.';
