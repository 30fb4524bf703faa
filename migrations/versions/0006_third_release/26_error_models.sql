-- The errors of trails are measured, as those of positions are.

ALTER TABLE stations
    ADD COLUMN sigma_trail_arcsec double precision CHECK (sigma_trail_arcsec BETWEEN 0.001 AND 3600),
    ADD COLUMN trail_scale double precision CHECK (trail_scale BETWEEN 0 AND 1e4),
    ADD COLUMN trail_floor_arcsec double precision CHECK (trail_floor_arcsec BETWEEN 0.001 AND 3600),
    ADD COLUMN trail_blur_arcsec double precision CHECK (trail_blur_arcsec BETWEEN 0 AND 3600);

COMMENT ON COLUMN stations.sigma_trail_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_floor_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_blur_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';

ALTER TABLE error_models
    ADD COLUMN sigma_trail_arcsec double precision NOT NULL DEFAULT 1,
    ADD COLUMN trail_scale double precision NOT NULL DEFAULT 1,
    ADD COLUMN trail_floor_arcsec double precision NOT NULL DEFAULT 1,
    ADD COLUMN trail_blur_arcsec double precision NOT NULL DEFAULT 0,
    ADD COLUMN n_trails integer;

COMMENT ON COLUMN error_models.n_linkages IS
    'Linkages of the pilot link that the station saw, with likely pairs of nights where linkages '
    'are few. NULL: too few to measure.';
COMMENT ON COLUMN error_models.sigma_trail_arcsec IS
    'Error of a trail on each axis, arcseconds, where none is stated.';
COMMENT ON COLUMN error_models.trail_scale IS
    'Factor on the stated errors of trails.';
COMMENT ON COLUMN error_models.trail_floor_arcsec IS
    'Added to them in quadrature, arcseconds.';
COMMENT ON COLUMN error_models.trail_blur_arcsec IS
    'The length that is measured of a point source, arcseconds. It is taken from each trail''s '
    'length in quadrature, and adds to the errors of short trails.';
COMMENT ON COLUMN error_models.n_trails IS
    'Trails in the pilot link''s linkages. NULL: too few to measure, so the values for trails are '
    'those of the nearest lunation that had enough, or else the defaults.';
