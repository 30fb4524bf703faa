-- How the second release stored the members of clusters. Nothing of ours reads these two tables. That
-- release promised them, so what is stored in cluster_members is repeated in them.

CREATE TABLE member_lists (
    list_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    slot integer NOT NULL
);

CREATE TABLE cluster_lists (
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
