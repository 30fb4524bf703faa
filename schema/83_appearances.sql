-- The bodies in each exposure. The view `appearances` of sql/79_appearances.sql joins the two kinds.

CREATE TABLE linkage_appearances (
    exposure_key bigint NOT NULL,
    observation_id bigint,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    sigma_major_arcsec real,
    sigma_minor_arcsec real,
    position_angle_deg real,
    v_mag real,
    band_mag real,
    edge_arcsec real NOT NULL,
    linkage_id bigint NOT NULL
);

COMMENT ON TABLE linkage_appearances IS 'Private: each linkage in each exposure, by its own orbit.';
COMMENT ON COLUMN linkage_appearances.exposure_key IS 'The exposure.';
COMMENT ON COLUMN linkage_appearances.observation_id IS 'The detection. NULL: there is none.';
COMMENT ON COLUMN linkage_appearances.ra_deg IS
    'Predicted astrometric right ascension, J2000, degrees.';
COMMENT ON COLUMN linkage_appearances.dec_deg IS
    'Predicted astrometric declination, J2000, degrees.';
COMMENT ON COLUMN linkage_appearances.sigma_major_arcsec IS
    'Semi-major axis of the one-sigma ellipse, arcseconds.';
COMMENT ON COLUMN linkage_appearances.sigma_minor_arcsec IS 'Its semi-minor axis, arcseconds.';
COMMENT ON COLUMN linkage_appearances.position_angle_deg IS
    'Direction of its major axis, degrees east of north.';
COMMENT ON COLUMN linkage_appearances.v_mag IS 'Predicted V magnitude.';
COMMENT ON COLUMN linkage_appearances.band_mag IS
    'Predicted magnitude in the exposure''s band, for a typical asteroid''s colours.';
COMMENT ON COLUMN linkage_appearances.edge_arcsec IS
    'Distance from the nearest edge of the footprint, arcseconds.';
COMMENT ON COLUMN linkage_appearances.linkage_id IS 'The linkage.';

CREATE INDEX linkage_appearances_exposure ON linkage_appearances (exposure_key);
CREATE INDEX linkage_appearances_linkage ON linkage_appearances (linkage_id, exposure_key);

CREATE TABLE catalog_appearances (
    exposure_key bigint NOT NULL,
    observation_id bigint,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    sigma_major_arcsec real,
    sigma_minor_arcsec real,
    position_angle_deg real,
    v_mag real,
    band_mag real,
    edge_arcsec real NOT NULL,
    designation text COLLATE "C" NOT NULL
);

COMMENT ON TABLE catalog_appearances IS 'Private: each catalogue object in each exposure.';
COMMENT ON COLUMN catalog_appearances.exposure_key IS 'The exposure.';
COMMENT ON COLUMN catalog_appearances.observation_id IS 'The detection. NULL: there is none.';
COMMENT ON COLUMN catalog_appearances.ra_deg IS
    'Predicted astrometric right ascension, J2000, degrees.';
COMMENT ON COLUMN catalog_appearances.dec_deg IS
    'Predicted astrometric declination, J2000, degrees.';
COMMENT ON COLUMN catalog_appearances.sigma_major_arcsec IS
    'Semi-major axis of the one-sigma ellipse, arcseconds.';
COMMENT ON COLUMN catalog_appearances.sigma_minor_arcsec IS 'Its semi-minor axis, arcseconds.';
COMMENT ON COLUMN catalog_appearances.position_angle_deg IS
    'Direction of its major axis, degrees east of north.';
COMMENT ON COLUMN catalog_appearances.v_mag IS 'Predicted V magnitude.';
COMMENT ON COLUMN catalog_appearances.band_mag IS
    'Predicted magnitude in the exposure''s band, for a typical asteroid''s colours.';
COMMENT ON COLUMN catalog_appearances.edge_arcsec IS
    'Distance from the nearest edge of the footprint, arcseconds.';
COMMENT ON COLUMN catalog_appearances.designation IS 'The object, as in mpc_orbits.designation.';

CREATE INDEX catalog_appearances_exposure ON catalog_appearances (exposure_key);
CREATE INDEX catalog_appearances_designation ON catalog_appearances (designation, exposure_key);

CREATE TABLE appearance_progress (
    is_only boolean PRIMARY KEY DEFAULT true CHECK (is_only),
    revision bigint NOT NULL,
    solution_id bigint NOT NULL,
    catalog_version integer NOT NULL
);

COMMENT ON TABLE appearance_progress IS 'Private: one row, which says what the appearances reflect.';
COMMENT ON COLUMN appearance_progress.is_only IS 'Always true, so that there is no second row.';
COMMENT ON COLUMN appearance_progress.revision IS 'The nights up to this revision.';
COMMENT ON COLUMN appearance_progress.solution_id IS 'The linkages'' orbits up to this solution.';
COMMENT ON COLUMN appearance_progress.catalog_version IS 'This version of the catalogue, or 0.';

CREATE INDEX validations_of_exposures ON validations (cluster_id) WHERE test = 'exposures';
