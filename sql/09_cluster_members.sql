-- The planner takes = to be seldom true and <> to be nearly always, which suits both tests of a bit.
CREATE OR REPLACE VIEW cluster_members AS
SELECT c.cluster_id, m.observation_id, m.tracklet_id, m.lunation,
       nullif(c.residuals_ra_arcsec[m.slot + 1], 'NaN') AS residual_ra_arcsec,
       nullif(c.residuals_dec_arcsec[m.slot + 1], 'NaN') AS residual_dec_arcsec,
       c.outliers >> m.slot & 1 = 1 AS outlier
FROM cluster_lists c
JOIN member_lists m USING (list_id)
WHERE c.held >> m.slot & 1 <> 0;

COMMENT ON VIEW cluster_members IS
    'The observations of each cluster, with their residuals from its orbit.';
COMMENT ON COLUMN cluster_members.cluster_id IS 'The cluster.';
COMMENT ON COLUMN cluster_members.observation_id IS 'The observation.';
COMMENT ON COLUMN cluster_members.tracklet_id IS
    'Its tracklet within this cluster. NULL for a lone detection.';
COMMENT ON COLUMN cluster_members.lunation IS
    'Lunation of the observation. Join on it too, to prune partitions.';
COMMENT ON COLUMN cluster_members.residual_ra_arcsec IS
    'Observed minus computed RA times cos(Dec), arcseconds.';
COMMENT ON COLUMN cluster_members.residual_dec_arcsec IS
    'Observed minus computed declination, arcseconds.';
COMMENT ON COLUMN cluster_members.outlier IS 'Whether the fit dropped it.';
