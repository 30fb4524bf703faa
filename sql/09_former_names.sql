-- Names that the second release offered for how it stored things, and that programs may still use.

CREATE OR REPLACE VIEW member_lists AS
SELECT cluster_id * 1024 + place / 64 AS list_id, observation_id, tracklet_id, lunation,
       place % 64 AS slot
FROM (SELECT *, row_number() OVER (PARTITION BY cluster_id ORDER BY observation_id)::integer - 1
                AS place
      FROM cluster_members) AS numbered;

COMMENT ON VIEW member_lists IS
    'Private: cluster_members, cut into lists of up to 64 observations. Read that table instead.';
CALL copy_column_comments('member_lists', 'cluster_members');
COMMENT ON COLUMN member_lists.list_id IS 'The list: 1024 times its cluster, plus its number there.';
COMMENT ON COLUMN member_lists.slot IS 'Its place in the list, from 0.';

CREATE OR REPLACE VIEW cluster_lists AS
SELECT cluster_id, cluster_id * 1024 + place / 64 AS list_id,
       bit_or(1::bigint << place % 64) AS held,
       bit_or(outlier::integer::bigint << place % 64) AS outliers,
       array_agg(coalesce(residual_ra_arcsec, 'NaN') ORDER BY place) AS residuals_ra_arcsec,
       array_agg(coalesce(residual_dec_arcsec, 'NaN') ORDER BY place) AS residuals_dec_arcsec
FROM (SELECT *, row_number() OVER (PARTITION BY cluster_id ORDER BY observation_id)::integer - 1
                AS place
      FROM cluster_members) AS numbered
GROUP BY cluster_id, place / 64;

COMMENT ON VIEW cluster_lists IS
    'Private: the residuals of each of member_lists. Read cluster_members instead.';
COMMENT ON COLUMN cluster_lists.cluster_id IS 'The cluster.';
COMMENT ON COLUMN cluster_lists.list_id IS 'The list.';
COMMENT ON COLUMN cluster_lists.held IS 'A bit for each slot that is a member.';
COMMENT ON COLUMN cluster_lists.outliers IS 'A bit for each member that the fit dropped.';
COMMENT ON COLUMN cluster_lists.residuals_ra_arcsec IS
    'By slot: observed minus computed RA times cos(Dec), arcseconds. NaN where there is none.';
COMMENT ON COLUMN cluster_lists.residuals_dec_arcsec IS 'The same in declination.';

CREATE OR REPLACE FUNCTION update_mirror() RETURNS trigger
LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';

COMMENT ON FUNCTION update_mirror IS
    'Private: a trigger that does nothing, since no upgrade keeps copies of tables any more.';
