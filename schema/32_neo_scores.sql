-- One-night scores from the MPC's digest2.

CREATE TABLE tracklet_scores (
    tracklet_id bigint PRIMARY KEY,
    lunation integer NOT NULL,
    neo_score real,
    raw_neo_score real,
    n22_score real,
    n18_score real,
    interest_score real,
    rms_arcsec real,
    digest2_version text NOT NULL,
    neo_probability real
);

COMMENT ON TABLE tracklet_scores IS
    'The digest2 scores of tracklets that were unlinked when `neo-scores` ran. They are NULL where '
    'digest2 refuses a tracklet, as it does one that does not move.';
COMMENT ON COLUMN tracklet_scores.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN tracklet_scores.lunation IS
    'Lunation of the tracklet. Join on it too, to prune partitions.';
COMMENT ON COLUMN tracklet_scores.neo_score IS
    'How much it looks like an NEO among undiscovered objects (digest2''s NoID), 0 to 100.';
COMMENT ON COLUMN tracklet_scores.raw_neo_score IS 'The same among all objects, 0 to 100.';
COMMENT ON COLUMN tracklet_scores.n22_score IS 'As neo_score, for an NEO with H up to 22.';
COMMENT ON COLUMN tracklet_scores.n18_score IS 'As neo_score, for an NEO with H up to 18.';
COMMENT ON COLUMN tracklet_scores.interest_score IS
    'As neo_score, for any orbit of interest to the MPC (digest2''s class Int).';
COMMENT ON COLUMN tracklet_scores.rms_arcsec IS
    'Root mean square residual from a great circle, arcseconds.';
COMMENT ON COLUMN tracklet_scores.digest2_version IS 'The release of digest2 that scored it.';
COMMENT ON COLUMN tracklet_scores.neo_probability IS
    'Probability that its perihelion is under 1.3 au, if it is real, from our own sampled orbits. '
    'NULL if no orbit fits, or from an upgrade until it is scored again.';
