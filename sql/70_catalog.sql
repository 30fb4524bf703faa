-- Linkages beside the catalogue: which are new, which are known, and how the orbits compare.

CREATE OR REPLACE VIEW new_objects AS
SELECT l.linkage_id, l.n_observations, l.n_nights, l.first_mjd_utc, l.last_mjd_utc, l.arc_days,
       l.rms_arcsec, l.chance, o.a_au, o.q_au, o.e, o.i_deg, o.h_mag,
       coalesce(m.cluster_id = l.cluster_id AND m.catalog_version =
           (SELECT max(catalog_version) FROM catalog_versions), false) AS compared,
       m.designation AS candidate, m.probability AS candidate_probability,
       unpack_designation(m.designation) AS candidate_unpacked
FROM linkages l
JOIN orbits o USING (linkage_id)
LEFT JOIN linkage_matches m USING (linkage_id)
WHERE l.known_object IS NULL;

COMMENT ON VIEW new_objects IS 'Linkages that are not known to be a catalogue object.';
COMMENT ON COLUMN new_objects.linkage_id IS 'The linkage.';
COMMENT ON COLUMN new_objects.n_observations IS 'Number of observations, outliers not counted.';
COMMENT ON COLUMN new_objects.n_nights IS 'Number of nights.';
COMMENT ON COLUMN new_objects.first_mjd_utc IS 'Time of the first observation, MJD in UTC.';
COMMENT ON COLUMN new_objects.last_mjd_utc IS 'Time of the last observation, MJD in UTC.';
COMMENT ON COLUMN new_objects.arc_days IS 'Length of the observed arc, days.';
COMMENT ON COLUMN new_objects.rms_arcsec IS
    'Root mean square residual of each coordinate, arcseconds.';
COMMENT ON COLUMN new_objects.chance IS
    'Probability that some part of the linkage is there by chance.';
COMMENT ON COLUMN new_objects.a_au IS 'Semi-major axis, au.';
COMMENT ON COLUMN new_objects.q_au IS 'Perihelion distance, au.';
COMMENT ON COLUMN new_objects.e IS 'Eccentricity.';
COMMENT ON COLUMN new_objects.i_deg IS 'Inclination, degrees.';
COMMENT ON COLUMN new_objects.h_mag IS 'Absolute magnitude H.';
COMMENT ON COLUMN new_objects.compared IS
    'Whether it has been compared with the current catalogue. False if none is loaded.';
COMMENT ON COLUMN new_objects.candidate IS
    'A catalogue object that some of its tracklets resemble, too weakly to name it.';
COMMENT ON COLUMN new_objects.candidate_probability IS
    'Probability that the linkage is that object.';
COMMENT ON COLUMN new_objects.candidate_unpacked IS
    'The candidate as people write it, such as 2007 TA418.';

CREATE OR REPLACE VIEW recovered_objects AS
SELECT l.linkage_id, l.known_object, c.permid, c.name,
       c.unpacked_primary_provisional_designation,
       l.n_observations, l.n_nights, l.first_mjd_utc, l.last_mjd_utc,
       m.separation_arcsec, m.probability, c.u_param, c.nopp,
       l.last_mjd_utc - c.last_obs_mjd AS days_after_last_obs,
       unpack_designation(l.known_object) AS known_object_unpacked, m.rival
FROM linkages l
LEFT JOIN linkage_matches m USING (linkage_id)
LEFT JOIN mpc_orbits c ON c.designation = l.known_object COLLATE "C"
WHERE l.known_object IS NOT NULL;

COMMENT ON VIEW recovered_objects IS 'Linkages that are catalogue objects.';
COMMENT ON COLUMN recovered_objects.linkage_id IS 'The linkage.';
COMMENT ON COLUMN recovered_objects.known_object IS 'Packed designation of the catalogue object.';
COMMENT ON COLUMN recovered_objects.permid IS 'Its number, if it has one.';
COMMENT ON COLUMN recovered_objects.name IS 'Its name, if it has one.';
COMMENT ON COLUMN recovered_objects.unpacked_primary_provisional_designation IS
    'Its provisional designation.';
COMMENT ON COLUMN recovered_objects.n_observations IS
    'Number of observations, outliers not counted.';
COMMENT ON COLUMN recovered_objects.n_nights IS 'Number of nights.';
COMMENT ON COLUMN recovered_objects.first_mjd_utc IS 'Time of the first observation, MJD in UTC.';
COMMENT ON COLUMN recovered_objects.last_mjd_utc IS 'Time of the last observation, MJD in UTC.';
COMMENT ON COLUMN recovered_objects.separation_arcsec IS
    'Root mean square distance from the catalogue''s predictions, arcseconds.';
COMMENT ON COLUMN recovered_objects.probability IS 'Probability that the name is right.';
COMMENT ON COLUMN recovered_objects.u_param IS
    'The catalogue''s uncertainty parameter, from 0 (best) to 9.';
COMMENT ON COLUMN recovered_objects.nopp IS 'Number of oppositions in the catalogue''s orbit.';
COMMENT ON COLUMN recovered_objects.days_after_last_obs IS
    'Days by which the linkage extends the catalogue''s arc. Negative: it does not.';
COMMENT ON COLUMN recovered_objects.known_object_unpacked IS
    'The designation as people write it, such as 2007 TA418.';
COMMENT ON COLUMN recovered_objects.rival IS
    'A second catalogue object that it may be instead. It is then withheld from submission.';

CREATE OR REPLACE VIEW orbit_comparisons AS
SELECT l.linkage_id, l.known_object, o.epoch_mjd_tdb, c.epoch_mjd AS catalog_epoch_mjd_tt,
       o.a_au, o.sigma_a_au, c.a AS catalog_a_au,
       o.q_au, o.sigma_q_au, c.q AS catalog_q_au,
       o.e, o.sigma_e, c.e AS catalog_e,
       o.i_deg, o.sigma_i_deg, c.i AS catalog_i_deg,
       o.node_deg, c.node AS catalog_node_deg,
       o.argperi_deg, c.argperi AS catalog_argperi_deg,
       o.h_mag, c.h AS catalog_h_mag,
       unpack_designation(l.known_object) AS known_object_unpacked
FROM linkages l
JOIN orbits o USING (linkage_id)
JOIN mpc_orbits c ON c.designation = l.known_object COLLATE "C";

COMMENT ON VIEW orbit_comparisons IS
    'Our elements beside the catalogue''s, for each named linkage. Each set osculates at its '
    'own epoch.';
COMMENT ON COLUMN orbit_comparisons.linkage_id IS 'The linkage.';
COMMENT ON COLUMN orbit_comparisons.known_object IS 'Packed designation of the catalogue object.';
COMMENT ON COLUMN orbit_comparisons.epoch_mjd_tdb IS 'Our epoch, MJD in TDB.';
COMMENT ON COLUMN orbit_comparisons.catalog_epoch_mjd_tt IS 'The catalogue''s epoch, MJD in TT.';
COMMENT ON COLUMN orbit_comparisons.a_au IS 'Our semi-major axis, au.';
COMMENT ON COLUMN orbit_comparisons.sigma_a_au IS 'One-sigma error of our semi-major axis, au.';
COMMENT ON COLUMN orbit_comparisons.catalog_a_au IS 'The catalogue''s semi-major axis, au.';
COMMENT ON COLUMN orbit_comparisons.q_au IS 'Our perihelion distance, au.';
COMMENT ON COLUMN orbit_comparisons.sigma_q_au IS 'One-sigma error of our perihelion distance, au.';
COMMENT ON COLUMN orbit_comparisons.catalog_q_au IS 'The catalogue''s perihelion distance, au.';
COMMENT ON COLUMN orbit_comparisons.e IS 'Our eccentricity.';
COMMENT ON COLUMN orbit_comparisons.sigma_e IS 'One-sigma error of our eccentricity.';
COMMENT ON COLUMN orbit_comparisons.catalog_e IS 'The catalogue''s eccentricity.';
COMMENT ON COLUMN orbit_comparisons.i_deg IS 'Our inclination, degrees.';
COMMENT ON COLUMN orbit_comparisons.sigma_i_deg IS 'One-sigma error of our inclination, degrees.';
COMMENT ON COLUMN orbit_comparisons.catalog_i_deg IS 'The catalogue''s inclination, degrees.';
COMMENT ON COLUMN orbit_comparisons.node_deg IS 'Our longitude of the ascending node, degrees.';
COMMENT ON COLUMN orbit_comparisons.catalog_node_deg IS
    'The catalogue''s longitude of the ascending node, degrees.';
COMMENT ON COLUMN orbit_comparisons.argperi_deg IS 'Our argument of perihelion, degrees.';
COMMENT ON COLUMN orbit_comparisons.catalog_argperi_deg IS
    'The catalogue''s argument of perihelion, degrees.';
COMMENT ON COLUMN orbit_comparisons.h_mag IS 'Our absolute magnitude.';
COMMENT ON COLUMN orbit_comparisons.catalog_h_mag IS 'The catalogue''s absolute magnitude.';
COMMENT ON COLUMN orbit_comparisons.known_object_unpacked IS
    'The designation as people write it, such as 2007 TA418.';

CREATE OR REPLACE VIEW orbit_improvements AS
SELECT m.linkage_id, m.designation, unpack_designation(m.designation) AS designation_unpacked,
       c.u_param, l.last_mjd_utc - c.last_obs_mjd AS days_after_last_obs, l.n_observations,
       m.catalog_sigma_km, m.sigma_km, m.catalog_sigma_km / m.sigma_km AS gain, m.shift_km,
       m.catalog_sigma_a_au, m.improved_sigma_a_au, m.solution_id, s.epoch_mjd_tdb,
       el.a_au, el.q_au, el.e, el.i_deg, el.node_deg, el.argperi_deg, el.peri_mjd_tdb
FROM linkage_matches m
JOIN linkages l USING (linkage_id, cluster_id)
JOIN orbit_solutions s USING (solution_id)
LEFT JOIN mpc_orbits c ON c.designation = m.designation,
elements_of(s.parameters, s.epoch_mjd_tdb) AS el;

COMMENT ON VIEW orbit_improvements IS
    'For each named linkage, the orbit that its observations and the catalogue''s orbit give '
    'together, and how much surer that is than the catalogue''s.';
CALL copy_column_comments(
    'orbit_improvements', 'linkage_matches', 'recovered_objects', 'orbit_solutions', 'orbits');
COMMENT ON COLUMN orbit_improvements.designation IS 'Packed designation of the catalogue object.';
COMMENT ON COLUMN orbit_improvements.designation_unpacked IS
    'The designation as people write it, such as 2007 TA418.';
COMMENT ON COLUMN orbit_improvements.gain IS 'catalog_sigma_km over sigma_km.';

-- A condition on observation_id or lunation reaches the indexes. A join does so if it is LATERAL.
CREATE OR REPLACE VIEW known_observations AS
SELECT DISTINCT ON (observation_id, lunation)
       observation_id, lunation, designation, probability, named_by
FROM (SELECT observation_id, m.lunation, c.designation, c.probability, 'linkage' AS named_by, 1
      FROM memberships m JOIN linkage_matches c USING (linkage_id)
      JOIN cluster_members held USING (cluster_id, observation_id)
      WHERE c.probability >= 0.999 AND NOT held.outlier
      UNION ALL
      SELECT t.observation_id, a.lunation, a.designation, a.probability, 'tracklet', 2
      FROM tracklet_observations t JOIN attributions a USING (tracklet_id) WHERE NOT a.ambiguous
      UNION ALL
      SELECT observation_id, lunation, designation, probability, 'detection', 3
      FROM detection_matches WHERE probability >= 0.99
) AS named (observation_id, lunation, designation, probability, named_by, rank)
WHERE NOT EXISTS (SELECT FROM set_aside s WHERE s.observation_id = named.observation_id)
ORDER BY observation_id, lunation, rank, probability DESC, designation;

COMMENT ON VIEW known_observations IS 'Each observation in play that is surely a catalogue object.';
CALL copy_column_comments('known_observations', 'detection_matches');
COMMENT ON COLUMN known_observations.observation_id IS 'The observation.';
COMMENT ON COLUMN known_observations.named_by IS
    'What was matched: its linkage, or failing that its tracklet, or else the detection alone.';

CREATE OR REPLACE VIEW catalog_summary AS
SELECT designation, permid, name, unpacked_primary_provisional_designation, is_comet,
       orbit_class(q, e, i) AS orbit_class, a AS a_au, q AS q_au, e, i AS i_deg, h AS h_mag,
       earth_moid AS earth_moid_au, tisserand_jupiter(q, e, i) AS tisserand_jupiter,
       NOT is_comet AND is_pha(earth_moid, h) AS pha
FROM mpc_orbits;

COMMENT ON VIEW catalog_summary IS
    'Each catalogue object with its class and hazard, under the names of linkage_summary.';
CALL copy_column_comments('catalog_summary', 'mpc_orbits', 'linkage_summary');
