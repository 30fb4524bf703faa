ALTER TABLE tracklet_scores ADD COLUMN neo_probability real;

COMMENT ON COLUMN tracklet_scores.neo_probability IS
    'Probability that its perihelion is under 1.3 au, if it is real, from our own sampled orbits. '
    'NULL if no orbit fits, or from an upgrade until it is scored again.';
