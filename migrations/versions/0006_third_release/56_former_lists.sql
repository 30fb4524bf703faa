-- A database that never went through 0004 lacks these two tables, and has them filled here.

CREATE TABLE IF NOT EXISTS member_lists (
    list_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    slot integer NOT NULL
);

CREATE TABLE IF NOT EXISTS cluster_lists (
    cluster_id bigint NOT NULL,
    list_id bigint NOT NULL,
    held bigint NOT NULL,
    outliers bigint NOT NULL,
    residuals_ra_arcsec real[] NOT NULL,
    residuals_dec_arcsec real[] NOT NULL,
    PRIMARY KEY (cluster_id, list_id)
);

COMMENT ON TABLE member_lists IS
    'Private: cluster_members, cut into lists of up to 64 observations. Read that table instead.';
COMMENT ON COLUMN member_lists.list_id IS
    'The list: 1024 times the cluster that first held it, plus its number there.';
COMMENT ON COLUMN member_lists.observation_id IS 'The observation.';
COMMENT ON COLUMN member_lists.tracklet_id IS 'Its tracklet. NULL for a lone detection.';
COMMENT ON COLUMN member_lists.lunation IS 'Lunation of the observation.';
COMMENT ON COLUMN member_lists.slot IS 'Its place in the list, from 0.';

COMMENT ON TABLE cluster_lists IS
    'Private: what each cluster holds of each of member_lists. Read cluster_members instead.';
COMMENT ON COLUMN cluster_lists.cluster_id IS 'The cluster.';
COMMENT ON COLUMN cluster_lists.list_id IS 'The list.';
COMMENT ON COLUMN cluster_lists.held IS 'A bit for each slot that is a member.';
COMMENT ON COLUMN cluster_lists.outliers IS 'A bit for each member that the fit dropped.';
COMMENT ON COLUMN cluster_lists.residuals_ra_arcsec IS
    'By slot: observed minus computed RA times cos(Dec), arcseconds. NaN where there is none.';
COMMENT ON COLUMN cluster_lists.residuals_dec_arcsec IS 'The same in declination.';

WITH numbered AS (
    SELECT *, cluster_id * 1024 + place / 64 AS list_id, place % 64 AS slot
    FROM (SELECT *, row_number() OVER (PARTITION BY cluster_id ORDER BY observation_id)::integer - 1
                    AS place
          FROM cluster_members WHERE NOT EXISTS (TABLE cluster_lists)) AS members
), lists AS (
    INSERT INTO member_lists SELECT list_id, observation_id, tracklet_id, lunation, slot FROM numbered
)
INSERT INTO cluster_lists
SELECT cluster_id, list_id, bit_or(1::bigint << slot), bit_or(outlier::integer::bigint << slot),
       array_agg(coalesce(residual_ra_arcsec, 'NaN') ORDER BY slot),
       array_agg(coalesce(residual_dec_arcsec, 'NaN') ORDER BY slot)
FROM numbered GROUP BY cluster_id, list_id;
