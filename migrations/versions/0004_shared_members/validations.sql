CREATE TABLE validations (
    cluster_id bigint NOT NULL,
    statistic double precision,
    threshold double precision,
    passed boolean NOT NULL,
    test text NOT NULL,
    reason text
) PARTITION BY RANGE (cluster_id);

COMMENT ON TABLE validations IS 'The tests that each cluster met, up to the first that it failed.';
COMMENT ON COLUMN validations.cluster_id IS 'The cluster.';
COMMENT ON COLUMN validations.statistic IS 'What the test measured, in the test''s own unit.';
COMMENT ON COLUMN validations.threshold IS 'The limit that the statistic was held against.';
COMMENT ON COLUMN validations.passed IS 'The verdict.';
COMMENT ON COLUMN validations.test IS 'Which test; docs/method.md lists them.';
COMMENT ON COLUMN validations.reason IS 'Why it failed.';

DO $$
BEGIN
    FOR k IN 0 .. (SELECT coalesce(max(cluster_id), 0) >> 23 FROM validations_before_0004) LOOP
        EXECUTE format('CREATE TABLE validations_i%s PARTITION OF validations'
                       ' FOR VALUES FROM (%s) TO (%s)', k, k::bigint << 23, k::bigint + 1 << 23);
    END LOOP;
END $$;

INSERT INTO validations
SELECT cluster_id, statistic, threshold, passed, test, reason FROM validations_before_0004;

CREATE INDEX validations_cluster ON validations (cluster_id);
ANALYZE validations;
