-- Which unknown near-Earth objects were found in the last week?
SELECT linkage_id, orbit_class, q_au, sigma_q_au, h_mag, n_nights, arc_days, last_seen
FROM linkage_summary s
JOIN runs r ON r.run_id = s.created_run_id
WHERE known_object IS NULL AND q_au < 1.3 AND bound_to IS NULL
  AND r.finished_at > now() - interval '7 days'
ORDER BY h_mag;
