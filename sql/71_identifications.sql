-- A proposal is shown while its objects are in the catalogue, and its linkage or candidate lives.
-- A linkage meets the rules of mpc_acceptance, as if it had the name. The others need only a few.

CREATE OR REPLACE VIEW proposed_identifications AS
SELECT i.designation, unpack_designation(i.designation) AS designation_unpacked, i.linkage_id,
       i.other_designation, unpack_designation(i.other_designation) AS other_designation_unpacked,
       i.probability, i.log_odds, i.chi2, i.residual_mag, i.days_apart,
       CASE WHEN i.linkage_id IS NULL THEN 'DES-to-DES' ELSE 'ITF-to-DES' END AS link_type,
       CASE
           WHEN listed.digests <> i.digests OR coalesce(l.cluster_id, c.cluster_id) <> i.cluster_id
               THEN 'out of date: run `catalog identify` again'
           WHEN NOT listed.are_designated THEN 'its name is no designation of the MPC''s'
           WHEN EXISTS (SELECT FROM link_tracklets(i.cluster_id) t WHERE t.status IN ('sent', 'taken'))
               THEN 'its tracklets are in a link that was sent'
           WHEN l.linkage_id IS NOT NULL THEN v.reason
           WHEN i.linkage_id IS NULL THEN CASE WHEN i.q_au > 5.5 AND listed.most_oppositions = 1
               THEN 'joins two one-apparition objects with q over 5.5 au' END
           WHEN EXISTS (SELECT FROM two_night_members m JOIN set_aside USING (observation_id)
                        WHERE m.candidate_id = c.candidate_id)
               THEN 'holds an observation that was withdrawn or has left the ITF'
           WHEN listed.most_oppositions > 1 OR i.days_apart <= 237 THEN twins.reason
           WHEN c.last_mjd_utc - c.first_mjd_utc < 0.75 AND i.q_au >= 1.3
               THEN 'one night extends a one-apparition object that is no NEO'
           WHEN orbit_class(i.q_au, i.e, i.i_deg) = 'tno'
               THEN 'extends a one-apparition TNO, which the MPC does only by hand'
           ELSE twins.reason
       END AS reason,
       (SELECT max(k.submission_id) FROM submitted_links k
        WHERE k.designations @> array_remove(ARRAY[i.designation, i.other_designation], NULL)
                                COLLATE "default"
          AND coalesce(k.linkage_id = i.linkage_id, i.linkage_id IS NULL)) AS submission_id,
       twins.observation_ids AS duplicate_observation_ids,
       i.epoch_mjd_tdb, i.a_au, i.q_au, i.e, i.i_deg, i.node_deg, i.argperi_deg, i.peri_mjd_tdb,
       i.mean_anomaly_deg
FROM identities i
LEFT JOIN linkages l ON l.linkage_id = i.linkage_id AND l.known_object IS NULL
LEFT JOIN two_night_candidates c ON c.candidate_id = i.linkage_id AND c.status = 'open'
LEFT JOIN LATERAL (SELECT reason FROM link_verdict(l.linkage_id, '{}', '{}', i.designation)) v ON true,
LATERAL (
    SELECT array_agg(o.digest ORDER BY o.designation) AS digests,
           max(coalesce(o.nopp, 1)) AS most_oppositions,
           bool_and(unpack_designation(o.designation) IS NOT NULL) AS are_designated
    FROM mpc_orbits o WHERE o.designation IN (i.designation, i.other_designation)
) listed,
LATERAL (
    SELECT d.observation_ids, CASE WHEN has_near_duplicate(c.cluster_id, d.observation_ids)
        THEN 'near duplicate: a detection is within 2 arcsec and 2 s of another' END AS reason
    FROM duplicate_observations(coalesce(l.cluster_id, c.cluster_id)) d
) twins
WHERE cardinality(listed.digests) = cardinality(i.digests)
  AND coalesce(l.linkage_id, c.candidate_id) IS NOT DISTINCT FROM i.linkage_id;

COMMENT ON VIEW proposed_identifications IS
    'Each lost object of the catalogue, with each linkage, candidate or other lost object that '
    '`catalog identify` gave a probability of 1% or more, and the orbit that fits both.';
CALL copy_column_comments('proposed_identifications', 'identities', 'mpc_acceptance');
COMMENT ON COLUMN proposed_identifications.designation_unpacked IS
    'The designation as people write it, such as 2007 TA418.';
COMMENT ON COLUMN proposed_identifications.other_designation_unpacked IS 'The same of the other.';
COMMENT ON COLUMN proposed_identifications.link_type IS
    'Whose rules apply: DES-to-DES for two lost objects, and else ITF-to-DES.';
COMMENT ON COLUMN proposed_identifications.reason IS 'Why it is not to be sent. NULL: it may be.';
COMMENT ON COLUMN proposed_identifications.submission_id IS
    'The last batch of identifications that held it. NULL: none did.';
