CREATE OR REPLACE VIEW candidate_orbits AS
SELECT s.candidate_id, sample, s.weight[sample] AS weight,
       orbit_class(s.q_au[sample], s.e[sample], s.i_deg[sample]) AS orbit_class,
       s.distance_au[sample] AS distance_au, s.q_au[sample] / nullif(1 - s.e[sample], 0) AS a_au,
       s.q_au[sample] AS q_au, s.e[sample] AS e, s.i_deg[sample] AS i_deg,
       s.h_mag[sample] AS h_mag, s.epoch_mjd_tdb,
       ARRAY(SELECT unnest(s.state[sample:sample])) AS state
FROM two_night_samples s, generate_subscripts(s.weight, 1) AS sample;

COMMENT ON VIEW candidate_orbits IS 'The range of orbits that fit each candidate, as weighted samples.';
CALL copy_column_comments('candidate_orbits', 'two_night_samples', 'orbits');
COMMENT ON COLUMN candidate_orbits.sample IS 'Its number, from 1.';
COMMENT ON COLUMN candidate_orbits.orbit_class IS 'The class of this orbit, from orbit_class().';

CREATE OR REPLACE VIEW candidate_observations AS
SELECT m.candidate_id, m.observation_id, o.obs_id, m.tracklet_id, o.trksub, o.station, o.night,
       m.lunation, o.mjd_utc, o.ra_deg, o.dec_deg, o.mag, o.band,
       m.residual_ra_arcsec, m.residual_dec_arcsec
FROM two_night_candidates c
JOIN two_night_members m USING (candidate_id)
JOIN observations o USING (observation_id, lunation)
WHERE c.status = 'open';

COMMENT ON VIEW candidate_observations IS 'The observations of each open candidate.';
CALL copy_column_comments('candidate_observations', 'two_night_members', 'observations');

CREATE OR REPLACE VIEW candidates AS
SELECT c.candidate_id,
       (SELECT a.designation
        FROM two_night_members m JOIN attributions a USING (tracklet_id, lunation)
        WHERE m.candidate_id = c.candidate_id AND is_known_tracklet(a.tracklet_id)
        GROUP BY a.designation HAVING count(DISTINCT m.second_night) = 2
        ORDER BY sum(a.probability) DESC, a.designation LIMIT 1) AS known_object,
       c.chance, c.neo_probability,
       (SELECT orbit_class FROM candidate_orbits o WHERE o.candidate_id = c.candidate_id
        GROUP BY orbit_class ORDER BY sum(weight) DESC, orbit_class LIMIT 1) AS orbit_class,
       c.n_observations, c.last_mjd_utc - c.first_mjd_utc AS arc_days,
       mjd_to_utc(c.first_mjd_utc) AS first_seen, mjd_to_utc(c.last_mjd_utc) AS last_seen,
       (SELECT array_agg(DISTINCT o.station)
        FROM two_night_members m, observation_by_id(m.observation_id, m.lunation) o
        WHERE m.candidate_id = c.candidate_id) AS stations,
       c.rms_arcsec, spread.distance_au, spread.sigma_distance_au, spread.q_au, spread.sigma_q_au,
       spread.e, spread.i_deg, spread.h_mag,
       c.first_mjd_utc, c.last_mjd_utc, c.created_run_id, c.updated_run_id,
       n.impact_from_mjd_utc, n.impact_to_mjd_utc, n.impact_lat_deg, n.impact_lon_deg,
       n.impact_radius_km,
       coalesce(n.impact_probability_100d, c.impact_probability) AS impact_probability_100d,
       c.impact_probability
FROM two_night_candidates c
LEFT JOIN earth_encounters n USING (candidate_id)
LEFT JOIN LATERAL (
    SELECT sum(weight * distance_au) AS distance_au,
           sqrt(abs(sum(weight * distance_au ^ 2) - sum(weight * distance_au) ^ 2))
               AS sigma_distance_au,
           sum(weight * q_au) AS q_au,
           sqrt(abs(sum(weight * q_au ^ 2) - sum(weight * q_au) ^ 2)) AS sigma_q_au,
           sum(weight * e) AS e, sum(weight * i_deg) AS i_deg, sum(weight * h_mag) AS h_mag
    FROM candidate_orbits o WHERE o.candidate_id = c.candidate_id
) AS spread ON true
WHERE c.status = 'open';

COMMENT ON VIEW candidates IS
    'Objects seen on two nights only. They are no linkages, and are never submitted as identifications.';
CALL copy_column_comments('candidates', 'two_night_candidates', 'linkage_summary');
COMMENT ON COLUMN candidates.known_object IS
    'The catalogue object to which both nights are attributed. NULL: none is known.';
COMMENT ON COLUMN candidates.orbit_class IS 'The likeliest class among its sampled orbits.';
COMMENT ON COLUMN candidates.distance_au IS
    'Distance from the observer on the second night, au: the mean of the samples.';
COMMENT ON COLUMN candidates.sigma_distance_au IS 'Its standard deviation among them, au.';
COMMENT ON COLUMN candidates.q_au IS 'Perihelion distance, au: the mean of the samples.';
COMMENT ON COLUMN candidates.sigma_q_au IS 'Its standard deviation among them, au.';
COMMENT ON COLUMN candidates.e IS 'Eccentricity: the mean of the samples.';
COMMENT ON COLUMN candidates.i_deg IS 'Inclination, degrees: the mean of the samples.';
COMMENT ON COLUMN candidates.h_mag IS 'Absolute magnitude H: the mean of the samples.';
