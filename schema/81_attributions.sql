-- Which detections, tracklets and linkages are known objects.

CREATE TABLE attributions (
    tracklet_id bigint NOT NULL,
    lunation integer NOT NULL,
    separation_arcsec real NOT NULL,
    residual_ra_arcsec real NOT NULL,
    residual_dec_arcsec real NOT NULL,
    sigma_arcsec real NOT NULL,
    rate_separation_deg_per_day real,
    residual_mag real,
    chi2_position real NOT NULL,
    chi2_rate real,
    probability real NOT NULL,
    ambiguous boolean NOT NULL,
    designation text COLLATE "C" NOT NULL,
    log_odds real,
    PRIMARY KEY (tracklet_id, designation)
);

COMMENT ON TABLE attributions IS
    'Catalogue objects that a tracklet may be: every one with a probability of 1% or more.';
COMMENT ON COLUMN attributions.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN attributions.lunation IS
    'Lunation of the tracklet. Join on it too, to prune partitions.';
COMMENT ON COLUMN attributions.separation_arcsec IS
    'Distance from the predicted position, arcseconds.';
COMMENT ON COLUMN attributions.residual_ra_arcsec IS
    'Observed minus predicted RA times cos(Dec), arcseconds.';
COMMENT ON COLUMN attributions.residual_dec_arcsec IS
    'Observed minus predicted declination, arcseconds.';
COMMENT ON COLUMN attributions.sigma_arcsec IS
    'Semi-major axis of the prediction''s one-sigma ellipse, arcseconds.';
COMMENT ON COLUMN attributions.rate_separation_deg_per_day IS
    'Length of the observed minus predicted rate, degrees a day. NULL for a single position.';
COMMENT ON COLUMN attributions.residual_mag IS 'Observed minus predicted V magnitude.';
COMMENT ON COLUMN attributions.chi2_position IS
    'Chi-square of the position, with two degrees of freedom.';
COMMENT ON COLUMN attributions.chi2_rate IS 'Chi-square of the rate, with two degrees of freedom.';
COMMENT ON COLUMN attributions.probability IS
    'Probability that the tracklet is this object, and not another or an unknown one.';
COMMENT ON COLUMN attributions.ambiguous IS 'Whether that probability is under 99%.';
COMMENT ON COLUMN attributions.designation IS 'The object, as in mpc_orbits.designation.';
COMMENT ON COLUMN attributions.log_odds IS
    'Natural logarithm of the odds that it is this object, against an unknown source. NULL if an '
    'earlier release stored the row.';

CREATE INDEX attributions_designation ON attributions (designation);
CREATE INDEX attributions_lunation ON attributions USING brin (lunation);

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

CREATE TABLE linkage_matches (
    linkage_id bigint PRIMARY KEY REFERENCES linkages ON DELETE CASCADE,
    cluster_id bigint NOT NULL,
    catalog_version integer NOT NULL,
    separation_arcsec real,
    chi2 real,
    probability real,
    designation text COLLATE "C",
    rival text COLLATE "C",
    solution_id bigint,
    catalog_sigma_km real,
    sigma_km real,
    shift_km real,
    catalog_sigma_a_au real,
    improved_sigma_a_au real
);

COMMENT ON TABLE linkage_matches IS
    'Each linkage''s latest comparison with the catalogue, and its best candidate if it had '
    'any.';
COMMENT ON COLUMN linkage_matches.linkage_id IS 'The linkage.';
COMMENT ON COLUMN linkage_matches.cluster_id IS 'The linkage''s cluster when it was compared.';
COMMENT ON COLUMN linkage_matches.catalog_version IS 'The version with which it was compared.';
COMMENT ON COLUMN linkage_matches.separation_arcsec IS
    'Root mean square distance from the candidate''s predictions, arcseconds.';
COMMENT ON COLUMN linkage_matches.chi2 IS
    'Chi-square of the observations about them, allowing for the orbit''s uncertainty.';
COMMENT ON COLUMN linkage_matches.probability IS
    'Probability that the linkage is the candidate. At 99.9% it becomes known_object.';
COMMENT ON COLUMN linkage_matches.designation IS 'The candidate, as in mpc_orbits.designation.';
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

CREATE TABLE lapsed_attributions (
    tracklet_id bigint PRIMARY KEY,
    lunation integer NOT NULL
);

COMMENT ON TABLE lapsed_attributions IS
    'Tracklets that link --unknown-only may have left out under an earlier catalogue. Once the '
    'new one is matched, the nights of those that it does not name are searched again.';
COMMENT ON COLUMN lapsed_attributions.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN lapsed_attributions.lunation IS 'Lunation of the tracklet.';
