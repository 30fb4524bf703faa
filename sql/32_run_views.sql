CREATE OR REPLACE VIEW run_rejections AS
SELECT c.run_id, v.test, v.reason, count(*) AS n_clusters
FROM clusters c
JOIN validations v USING (cluster_id)
WHERE NOT c.accepted AND NOT v.passed
GROUP BY c.run_id, v.test, v.reason;

COMMENT ON VIEW run_rejections IS 'How many stored clusters of each run failed each test.';
CALL copy_column_comments('run_rejections', 'validations', 'hypotheses');
COMMENT ON COLUMN run_rejections.n_clusters IS 'Number of clusters that failed it.';

CREATE OR REPLACE VIEW run_funnel AS
SELECT r.run_id, r.status, r.preset, r.started_at, searched.*, judged.*, published.*,
       (SELECT jsonb_object_agg(test, n_clusters) FROM run_rejections x WHERE x.run_id = r.run_id)
           AS rejections,
       (SELECT jsonb_object_agg(name, jsonb_build_object('times', times, 'unlinked', unlinked))
        FROM (SELECT l.name, sum(l.n_times) AS times, sum(l.n_unlinked) AS unlinked
              FROM limits_reached l WHERE l.run_id = r.run_id GROUP BY l.name) AS reached)
           AS limits
FROM runs r,
LATERAL (
    SELECT coalesce(sum(n_tracklets), 0)::bigint AS n_tracklets,
           coalesce(sum(n_pairs), 0)::bigint AS n_pairs,
           coalesce(sum(n_fitted), 0)::bigint AS n_fitted
    FROM work_units u WHERE u.run_id = r.run_id
) AS searched,
LATERAL (
    SELECT count(*) AS n_clusters, count(*) FILTER (WHERE NOT accepted) AS n_rejected,
           count(*) FILTER (WHERE accepted) AS n_accepted
    FROM clusters c WHERE c.run_id = r.run_id
) AS judged,
LATERAL (
    SELECT count(*) FILTER (WHERE event IN ('created', 'split')) AS n_new_linkages,
           count(*) FILTER (WHERE event IN ('extended', 'revised')) AS n_changed_linkages,
           count(*) FILTER (WHERE event IN ('merged', 'retracted')) AS n_ended_linkages
    FROM linkage_history h WHERE h.run_id = r.run_id
) AS published;

COMMENT ON VIEW run_funnel IS
    'Each run, from tracklets to linkages. Clusters that `db prune` deleted are not counted.';
CALL copy_column_comments('run_funnel', 'runs', 'work_units');
COMMENT ON COLUMN run_funnel.n_tracklets IS 'New, unlinked tracklets that it searched.';
COMMENT ON COLUMN run_funnel.n_clusters IS 'Clusters that it stored.';
COMMENT ON COLUMN run_funnel.n_rejected IS 'Those that failed a test.';
COMMENT ON COLUMN run_funnel.n_accepted IS 'Those that passed every test.';
COMMENT ON COLUMN run_funnel.n_new_linkages IS 'Linkages that it created or split off.';
COMMENT ON COLUMN run_funnel.n_changed_linkages IS 'Linkages that it extended or revised.';
COMMENT ON COLUMN run_funnel.n_ended_linkages IS 'Linkages that it merged away or retracted.';
COMMENT ON COLUMN run_funnel.rejections IS
    'Number of rejected clusters by test; run_rejections spells the tests out.';
COMMENT ON COLUMN run_funnel.limits IS
    'For each limit that bound, the number of times, and of observations that it bound on and '
    'that stayed unlinked, summed over the units in limits_reached. NULL: none bound.';
