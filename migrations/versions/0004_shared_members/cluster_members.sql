-- The members of clusters. The view cluster_members joins these two tables.
--
-- A cluster holds slots of some lists. One that grew from another holds the same lists, less the
-- slots that it dropped, and a new one for what it added. Only the residuals are stored again.

CREATE TABLE member_lists (
    list_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    slot integer NOT NULL
) PARTITION BY RANGE (list_id);

COMMENT ON TABLE member_lists IS
    'Lists of up to 64 observations, which the versions of a linkage share. They never change.';
COMMENT ON COLUMN member_lists.list_id IS
    'The list: 1024 times the cluster that first held it, plus its number there.';
COMMENT ON COLUMN member_lists.observation_id IS 'The observation.';
COMMENT ON COLUMN member_lists.tracklet_id IS 'Its tracklet. NULL for a lone detection.';
COMMENT ON COLUMN member_lists.lunation IS 'Lunation of the observation.';
COMMENT ON COLUMN member_lists.slot IS 'Its place in the list, from 0.';

CREATE TABLE cluster_lists (
    cluster_id bigint NOT NULL,
    list_id bigint NOT NULL,
    held bigint NOT NULL,
    outliers bigint NOT NULL,
    residuals_ra_arcsec real[] NOT NULL,
    residuals_dec_arcsec real[] NOT NULL,
    PRIMARY KEY (cluster_id, list_id)
) PARTITION BY RANGE (cluster_id);

COMMENT ON TABLE cluster_lists IS 'What each cluster holds of a list. Read it as cluster_members.';
COMMENT ON COLUMN cluster_lists.cluster_id IS 'The cluster.';
COMMENT ON COLUMN cluster_lists.list_id IS 'The list.';
COMMENT ON COLUMN cluster_lists.held IS 'A bit for each slot that is a member.';
COMMENT ON COLUMN cluster_lists.outliers IS 'A bit for each member that the fit dropped.';
COMMENT ON COLUMN cluster_lists.residuals_ra_arcsec IS
    'By slot: observed minus computed RA times cos(Dec), arcseconds. NaN where there is none.';
COMMENT ON COLUMN cluster_lists.residuals_dec_arcsec IS 'The same in declination.';

DO $$
BEGIN
    FOR k IN 0 .. (SELECT coalesce(max(cluster_id), 0) >> 23 FROM cluster_members_before_0004) LOOP
        EXECUTE format('CREATE TABLE cluster_lists_i%s PARTITION OF cluster_lists'
                       ' FOR VALUES FROM (%s) TO (%s)', k, k::bigint << 23, k::bigint + 1 << 23);
        EXECUTE format('CREATE TABLE member_lists_i%s PARTITION OF member_lists'
                       ' FOR VALUES FROM (%s) TO (%s)', k, k::bigint << 33, k::bigint + 1 << 33);
    END LOOP;
END $$;

WITH numbered AS (
    SELECT cluster_id, observation_id, tracklet_id, lunation, outlier,
           coalesce(residual_ra_arcsec, 'NaN') AS ra, coalesce(residual_dec_arcsec, 'NaN') AS dec,
           row_number() OVER (PARTITION BY cluster_id ORDER BY observation_id)::integer - 1 AS place
    FROM cluster_members_before_0004
), listed AS (
    SELECT *, cluster_id * 1024 + place / 64 AS list_id, place % 64 AS slot FROM numbered
), lists AS (
    INSERT INTO member_lists SELECT list_id, observation_id, tracklet_id, lunation, slot FROM listed
)
INSERT INTO cluster_lists
SELECT cluster_id, list_id, bit_or(1::bigint << slot), bit_or(outlier::integer::bigint << slot),
       array_agg(ra ORDER BY slot), array_agg(dec ORDER BY slot)
FROM listed GROUP BY cluster_id, list_id;

CREATE INDEX member_lists_list ON member_lists (list_id);
CREATE INDEX member_lists_observation ON member_lists (observation_id);
CREATE INDEX cluster_lists_list ON cluster_lists (list_id);
ANALYZE member_lists, cluster_lists;

CREATE OR REPLACE VIEW cluster_members AS
SELECT c.cluster_id, m.observation_id, m.tracklet_id, m.lunation,
       nullif(c.residuals_ra_arcsec[m.slot + 1], 'NaN') AS residual_ra_arcsec,
       nullif(c.residuals_dec_arcsec[m.slot + 1], 'NaN') AS residual_dec_arcsec,
       c.outliers >> m.slot & 1 = 1 AS outlier
FROM cluster_lists c
JOIN member_lists m USING (list_id)
WHERE c.held >> m.slot & 1 <> 0;
