-- Clusters that are out of date, and those that could not be stored.

CREATE TABLE stale_clusters (
    cluster_id bigint NOT NULL,
    lunation integer NOT NULL,
    PRIMARY KEY (cluster_id, lunation)
);

COMMENT ON TABLE stale_clusters IS
    'Clusters of linkages whose observations, errors or tracklets have changed since they were '
    'fitted. The next run fits them again.';
COMMENT ON COLUMN stale_clusters.cluster_id IS 'The cluster.';
COMMENT ON COLUMN stale_clusters.lunation IS 'A lunation in which something of it has changed.';

CREATE TABLE failures (
    run_id integer NOT NULL REFERENCES runs,
    observation_ids bigint[] NOT NULL,
    reason text NOT NULL
);

COMMENT ON TABLE failures IS
    'Candidates that a run could not fit or store, and went on without. Each is a fault to report.';
COMMENT ON COLUMN failures.run_id IS 'The run.';
COMMENT ON COLUMN failures.observation_ids IS 'The candidate''s observations.';
COMMENT ON COLUMN failures.reason IS 'What went wrong.';

INSERT INTO stale_clusters
SELECT DISTINCT m.cluster_id, m.lunation
FROM linkages JOIN cluster_members m USING (cluster_id)
WHERE EXISTS (SELECT FROM set_aside s WHERE s.observation_id = m.observation_id)
   OR m.tracklet_id IS NOT NULL AND NOT EXISTS (
       SELECT FROM tracklet_observations t
       WHERE (t.observation_id, t.tracklet_id) = (m.observation_id, m.tracklet_id));

UPDATE nights SET revision = DEFAULT
WHERE (station, night) IN (
    SELECT o.station, o.night
    FROM stale_clusters JOIN cluster_members USING (cluster_id, lunation)
    JOIN observations o USING (observation_id, lunation))
  AND revision <= (SELECT max(revision) FROM runs WHERE status = 'complete');
