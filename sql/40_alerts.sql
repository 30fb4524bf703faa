CREATE OR REPLACE VIEW standing_alerts AS
SELECT a.alert_id, a.run_id, a.kind, a.linkage_id, a.tracklet_id, a.message, a.probability,
       a.from_mjd_utc, a.to_mjd_utc, a.distance_km, a.replaces_alert_id, a.observation_ids,
       a.raised_at, a.delivered_at
FROM alerts a
WHERE a.kind <> 'withdrawal'
  AND NOT EXISTS (SELECT FROM alerts later WHERE later.replaces_alert_id = a.alert_id);

COMMENT ON VIEW standing_alerts IS 'The alerts that no later one has updated or withdrawn.';
CALL copy_column_comments('standing_alerts', 'alerts');

CREATE OR REPLACE VIEW current_alerts AS
SELECT a.alert_id, a.run_id, a.kind, a.linkage_id, a.tracklet_id, a.message, a.probability,
       a.from_mjd_utc, a.to_mjd_utc, a.distance_km, a.raised_at
FROM standing_alerts a
LEFT JOIN linkages l USING (linkage_id)
LEFT JOIN two_night_candidates c ON c.candidate_id = a.linkage_id AND c.status = 'open'
WHERE num_nonnulls(l.linkage_id, c.candidate_id, a.tracklet_id) > 0
  AND (a.run_id = (SELECT max(run_id) FROM runs WHERE status = 'complete')
       OR (SELECT latest_night()) <= CASE
              WHEN a.kind IN ('impact', 'close_pass') THEN a.to_mjd_utc + 1
              ELSE coalesce(a.to_mjd_utc, l.last_mjd_utc) + 30 END);

COMMENT ON VIEW current_alerts IS
    'The standing alerts that still matter, by the date of the data: those of the last run, impacts '
    'and passes that are not over, outbursts of the last 30 days, and the others of bodies that '
    'were seen in them.';
CALL copy_column_comments('current_alerts', 'alerts');
