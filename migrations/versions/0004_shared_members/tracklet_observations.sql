CREATE TABLE tracklet_observations (
    tracklet_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    PRIMARY KEY (observation_id, tracklet_id)
) PARTITION BY RANGE (observation_id);

COMMENT ON TABLE tracklet_observations IS
    'Members of tracklets. A loose detection may be in several.';
COMMENT ON COLUMN tracklet_observations.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN tracklet_observations.observation_id IS 'The observation.';

DO $$
BEGIN
    FOR k IN 0 .. (SELECT coalesce(max(observation_id), 0) >> 25 FROM tracklet_observations_before_0004) LOOP
        EXECUTE format('CREATE TABLE tracklet_observations_i%s PARTITION OF tracklet_observations'
                       ' FOR VALUES FROM (%s) TO (%s)', k, k::bigint << 25, k::bigint + 1 << 25);
    END LOOP;
END $$;

INSERT INTO tracklet_observations
SELECT tracklet_id, observation_id FROM tracklet_observations_before_0004 ORDER BY 2, 1;

CREATE INDEX tracklet_observations_tracklet ON tracklet_observations (tracklet_id);
ANALYZE tracklet_observations;
