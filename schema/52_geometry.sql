-- What linkage_observations shows of each linked observation, and SQL cannot derive.

CREATE TABLE member_geometry (
    cluster_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    delta_au real,
    r_au real,
    phase_angle_deg real,
    ra_rate_deg_per_day real,
    dec_rate_deg_per_day real,
    v_mag real,
    residual_mag real,
    fit_sigma_ra_arcsec real,
    fit_sigma_dec_arcsec real,
    PRIMARY KEY (cluster_id, observation_id)
);

COMMENT ON TABLE member_geometry IS
    'Private: the distances, motion and brightness of each member of an accepted cluster.';
COMMENT ON COLUMN member_geometry.cluster_id IS 'The cluster.';
COMMENT ON COLUMN member_geometry.observation_id IS 'The observation.';
COMMENT ON COLUMN member_geometry.delta_au IS 'Distance from the observer when the light left, au.';
COMMENT ON COLUMN member_geometry.r_au IS 'Distance from the Sun, au.';
COMMENT ON COLUMN member_geometry.phase_angle_deg IS
    'Angle at the body between the Sun and the observer, degrees.';
COMMENT ON COLUMN member_geometry.ra_rate_deg_per_day IS
    'Computed rate in RA times cos(Dec), degrees a day. NULL from a spacecraft.';
COMMENT ON COLUMN member_geometry.dec_rate_deg_per_day IS
    'Computed rate in declination, degrees a day.';
COMMENT ON COLUMN member_geometry.v_mag IS
    'Computed V magnitude, from the cluster''s H and G = 0.15.';
COMMENT ON COLUMN member_geometry.residual_mag IS
    'Observed minus computed magnitude, for a typical asteroid''s colours.';
COMMENT ON COLUMN member_geometry.fit_sigma_ra_arcsec IS
    'Error in RA times cos(Dec) that the fit used, arcseconds, before that of the clock.';
COMMENT ON COLUMN member_geometry.fit_sigma_dec_arcsec IS 'The same in declination, arcseconds.';

CREATE TABLE undescribed_clusters (
    cluster_id bigint PRIMARY KEY
);

COMMENT ON TABLE undescribed_clusters IS
    'Private: clusters of an earlier release, whose members get their distances at the next `link`.';
COMMENT ON COLUMN undescribed_clusters.cluster_id IS 'The cluster.';
