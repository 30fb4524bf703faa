CREATE OR REPLACE VIEW neo_scores AS
SELECT t.tracklet_id, t.name, t.station, t.night, t.lunation, t.mjd_utc, t.ra_deg, t.dec_deg,
       t.ra_rate_deg_per_day, t.dec_rate_deg_per_day, t.mag, t.n_observations,
       s.neo_score, s.raw_neo_score, s.n22_score, s.n18_score, s.interest_score, s.rms_arcsec,
       (SELECT a.designation FROM attributions a
        WHERE a.tracklet_id = t.tracklet_id AND is_known_tracklet(t.tracklet_id)
        ORDER BY a.probability DESC, a.designation LIMIT 1) AS known_object,
       (SELECT min(m.candidate_id)
        FROM tracklet_observations o JOIN two_night_members m USING (observation_id)
        JOIN two_night_candidates c USING (candidate_id)
        WHERE o.tracklet_id = t.tracklet_id AND c.status = 'open') AS candidate_id,
       s.neo_probability AS tracklet_neo_probability,
       (SELECT impact_probability FROM earth_encounters n WHERE n.tracklet_id = t.tracklet_id)
           AS impact_probability
FROM tracklet_scores s
JOIN tracklets t USING (tracklet_id, lunation)
WHERE NOT EXISTS (
    SELECT FROM tracklet_observations o JOIN linkage_members m USING (observation_id)
    WHERE o.tracklet_id = t.tracklet_id);

COMMENT ON VIEW neo_scores IS 'Each scored tracklet of which no linkage holds any part.';
CALL copy_column_comments('neo_scores', 'tracklets', 'tracklet_scores');
COMMENT ON COLUMN neo_scores.known_object IS
    'The catalogue object to which it is attributed. NULL: none is known.';
COMMENT ON COLUMN neo_scores.candidate_id IS
    'The two-night candidate that holds some or all of it. NULL: none does.';
COMMENT ON COLUMN neo_scores.tracklet_neo_probability IS
    'Probability that it is an NEO, from the orbits that fit this tracklet alone.';
COMMENT ON COLUMN neo_scores.impact_probability IS
    'Probability that it is real, and meets the ground within 30 days. NULL if `link` found no sign '
    'of a close pass, or did not screen it.';
