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

CREATE INDEX member_lists_list ON member_lists (list_id);
CREATE INDEX member_lists_observation ON member_lists (observation_id);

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

CREATE INDEX cluster_lists_list ON cluster_lists (list_id);
