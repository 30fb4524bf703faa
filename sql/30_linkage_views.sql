CREATE OR REPLACE VIEW linkage_summary AS
SELECT l.linkage_id, l.known_object,
       CASE WHEN o.bound_to IS NULL THEN orbit_class(o.q_au, o.e, o.i_deg) END AS orbit_class,
       l.n_observations, l.n_nights, l.arc_days,
       mjd_to_utc(l.first_mjd_utc) AS first_seen, mjd_to_utc(l.last_mjd_utc) AS last_seen,
       l.stations, l.rms_arcsec, l.chance, o.a_au, o.q_au, o.e, o.i_deg, o.h_mag,
       o.sigma_a_au, o.sigma_q_au, o.sigma_e, o.sigma_i_deg,
       l.first_mjd_utc, l.last_mjd_utc, l.created_run_id, l.updated_run_id, o.impact_mjd_utc,
       o.earth_moid_au,
       CASE WHEN o.bound_to IS NULL THEN tisserand_jupiter(o.q_au, o.e, o.i_deg) END
           AS tisserand_jupiter,
       o.bound_to IS NULL AND is_pha(o.earth_moid_au, o.h_mag) AS pha, l.seeded_by, l.n_tracklet_nights,
       unpack_designation(l.known_object) AS known_object_unpacked, o.bound_to, o.bound_probability,
       o.force_model, o.a1, o.a2, o.a3, o.sigma_a1, o.sigma_a2, o.sigma_a3, o.coma_km, o.orbit_holds,
       o.neo_probability, o.unbound_probability, n.impact_from_mjd_utc, n.impact_to_mjd_utc,
       n.impact_lat_deg, n.impact_lon_deg, n.impact_radius_km,
       coalesce(n.impact_probability_100d, o.impact_probability) AS impact_probability_100d,
       o.impact_probability,
       -- Under the names of `orbits`, these would be ambiguous in released queries that join the two.
       o.epoch_mjd_tdb AS elements_epoch_mjd_tdb, o.node_deg AS ascending_node_deg,
       o.argperi_deg AS perihelion_argument_deg, o.peri_mjd_tdb AS perihelion_mjd_tdb,
       o.mean_anomaly_deg AS epoch_mean_anomaly_deg
FROM linkages l
JOIN orbits o USING (linkage_id)
LEFT JOIN earth_encounters n USING (linkage_id);

COMMENT ON VIEW linkage_summary IS 'Each linkage with its arc, its orbit and its class.';
CALL copy_column_comments('linkage_summary', 'linkages', 'orbits', 'earth_encounters');
COMMENT ON COLUMN linkage_summary.impact_probability_100d IS
    'As impact_probability, within 100 days.';
COMMENT ON COLUMN linkage_summary.orbit_class IS
    'The class of its orbit, from orbit_class(). NULL for a satellite: see bound_to.';
COMMENT ON COLUMN linkage_summary.elements_epoch_mjd_tdb IS 'Epoch of the elements, MJD in TDB.';
COMMENT ON COLUMN linkage_summary.ascending_node_deg IS 'Longitude of the ascending node, degrees.';
COMMENT ON COLUMN linkage_summary.perihelion_argument_deg IS 'Argument of perihelion, degrees.';
COMMENT ON COLUMN linkage_summary.perihelion_mjd_tdb IS 'Time of perihelion, MJD in TDB.';
COMMENT ON COLUMN linkage_summary.epoch_mean_anomaly_deg IS 'Mean anomaly at the epoch, degrees.';
COMMENT ON COLUMN linkage_summary.first_seen IS 'Time of the first observation.';
COMMENT ON COLUMN linkage_summary.last_seen IS 'Time of the last observation.';
COMMENT ON COLUMN linkage_summary.known_object_unpacked IS
    'The designation as people write it, such as 2007 TA418.';
COMMENT ON COLUMN linkage_summary.tisserand_jupiter IS
    'Tisserand''s parameter with respect to Jupiter; no unit. NULL for a satellite.';
COMMENT ON COLUMN linkage_summary.pha IS 'Whether it is a potentially hazardous asteroid, from is_pha().';

CREATE OR REPLACE VIEW linkage_observations AS
SELECT l.linkage_id, m.observation_id, o.obs_id, m.tracklet_id, o.trksub, o.station, o.night,
       m.lunation, o.mjd_utc, o.ra_deg, o.dec_deg, o.mag, o.band,
       m.residual_ra_arcsec, m.residual_dec_arcsec,
       sqrt(m.residual_ra_arcsec ^ 2 + m.residual_dec_arcsec ^ 2)::real AS residual_arcsec,
       o.sigma_ra_arcsec, o.sigma_dec_arcsec, m.outlier,
       g.fit_sigma_ra_arcsec, g.fit_sigma_dec_arcsec,
       g.delta_au AS predicted_delta_au, g.r_au AS predicted_r_au, g.phase_angle_deg,
       g.ra_rate_deg_per_day AS predicted_ra_rate_deg_per_day,
       g.dec_rate_deg_per_day AS predicted_dec_rate_deg_per_day, g.v_mag AS predicted_v_mag,
       o.mag - g.residual_mag AS predicted_mag, g.residual_mag AS photometric_residual_mag,
       (m.residual_ra_arcsec * sin(heading) + m.residual_dec_arcsec * cos(heading))::real
           AS along_track_arcsec,
       (m.residual_dec_arcsec * sin(heading) - m.residual_ra_arcsec * cos(heading))::real
           AS cross_track_arcsec
FROM linkages l
JOIN cluster_members m USING (cluster_id)
JOIN observations o USING (observation_id, lunation)
LEFT JOIN member_geometry g USING (cluster_id, observation_id),
LATERAL (SELECT atan2(g.ra_rate_deg_per_day, g.dec_rate_deg_per_day)) AS motion (heading);

COMMENT ON VIEW linkage_observations IS 'The observations of each linkage, with their residuals.';
CALL copy_column_comments(
    'linkage_observations', 'linkage_members', 'observations', 'member_geometry');
COMMENT ON COLUMN linkage_observations.predicted_delta_au IS
    'Distance from the observer when the light left, au.';
COMMENT ON COLUMN linkage_observations.predicted_r_au IS 'Distance from the Sun, au.';
COMMENT ON COLUMN linkage_observations.predicted_ra_rate_deg_per_day IS
    'Computed rate in RA times cos(Dec), degrees a day. NULL from a spacecraft.';
COMMENT ON COLUMN linkage_observations.predicted_dec_rate_deg_per_day IS
    'Computed rate in declination, degrees a day.';
COMMENT ON COLUMN linkage_observations.predicted_v_mag IS
    'Computed V magnitude, from the linkage''s H and G = 0.15.';
COMMENT ON COLUMN linkage_observations.photometric_residual_mag IS
    'Observed minus computed magnitude, for a typical asteroid''s colours.';
COMMENT ON COLUMN linkage_observations.predicted_mag IS
    'Computed magnitude in the observation''s band, for a typical asteroid''s colours.';
COMMENT ON COLUMN linkage_observations.along_track_arcsec IS
    'Observed minus computed position along the motion, arcseconds.';
COMMENT ON COLUMN linkage_observations.cross_track_arcsec IS
    'The same across it, arcseconds; north is positive for a body that moves east.';
COMMENT ON COLUMN linkage_observations.residual_arcsec IS
    'Angle between the observed and the computed position, arcseconds.';

CREATE OR REPLACE VIEW cluster_provenance AS
SELECT c.cluster_id, c.parent_cluster_id, c.run_id, c.unit_id, r.started_at, r.preset,
       r.code_version, c.hypothesis_id, h.population, h.centre, h.r_au, h.rdot_au_per_day,
       r.parameters
FROM clusters c
JOIN runs r USING (run_id)
LEFT JOIN hypotheses h USING (run_id, hypothesis_id);

COMMENT ON VIEW cluster_provenance IS 'The run, settings, code and hypothesis behind each cluster.';
CALL copy_column_comments('cluster_provenance', 'clusters', 'runs', 'hypotheses');
COMMENT ON COLUMN cluster_provenance.started_at IS 'When the run began.';

CREATE OR REPLACE VIEW linkage_provenance AS
SELECT l.linkage_id, m.observation_id, o.obs_id, f.path, f.sha256, o.line_number, f.ingested_at,
       l.cluster_id, l.created_run_id, l.updated_run_id, r.preset, r.code_version,
       origin.population, origin.centre, origin.r_au, origin.rdot_au_per_day
FROM linkages l
JOIN runs r ON r.run_id = l.updated_run_id
LEFT JOIN LATERAL (
    SELECT p.* FROM linkage_history h JOIN cluster_provenance p USING (cluster_id)
    WHERE h.linkage_id = l.linkage_id AND p.hypothesis_id IS NOT NULL
    ORDER BY h.run_id LIMIT 1
) AS origin ON true
JOIN cluster_members m ON m.cluster_id = l.cluster_id
JOIN observations o ON (o.observation_id, o.lunation) = (m.observation_id, m.lunation)
JOIN files f USING (file_id);

COMMENT ON VIEW linkage_provenance IS
    'For each linked observation: its file, checksum and line, the run that last changed the '
    'linkage, and the hypothesis under which the linkage was found, where that is on record.';
CALL copy_column_comments(
    'linkage_provenance', 'linkages', 'observations', 'files', 'runs', 'hypotheses');

CREATE OR REPLACE FUNCTION current_linkage_id(id bigint)
RETURNS bigint STABLE PARALLEL SAFE
RETURN coalesce((SELECT linkage_id FROM linkages WHERE linkage_id = id),
                (SELECT linkage_id FROM linkage_aliases WHERE old_linkage_id = id));

COMMENT ON FUNCTION current_linkage_id IS
    'The linkage to which an id leads today, through any merges. NULL if it leads to none.';
