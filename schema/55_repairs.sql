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
