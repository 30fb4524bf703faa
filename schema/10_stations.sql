-- Where observers are, and how well they measure.

CREATE TABLE stations (
    code text PRIMARY KEY CHECK (code ~ '^[0-9A-Za-z]{3,4}$'),
    name text NOT NULL DEFAULT '',
    longitude_deg double precision,
    rho_cos_phi double precision,
    rho_sin_phi double precision,
    sigma_arcsec double precision NOT NULL DEFAULT 1.0
        CHECK (sigma_arcsec > 0 AND sigma_arcsec < 3600),
    sigma_scale double precision CHECK (sigma_scale BETWEEN 1e-4 AND 1e4),
    sigma_floor_arcsec double precision CHECK (sigma_floor_arcsec BETWEEN 0 AND 3600),
    mag_scale double precision CHECK (mag_scale BETWEEN 0 AND 1e4),
    mag_floor double precision CHECK (mag_floor BETWEEN 0.01 AND 10),
    clock_seconds double precision CHECK (clock_seconds BETWEEN 0 AND 3600),
    sigma_trail_arcsec double precision CHECK (sigma_trail_arcsec BETWEEN 0.001 AND 3600),
    trail_scale double precision CHECK (trail_scale BETWEEN 0 AND 1e4),
    trail_floor_arcsec double precision CHECK (trail_floor_arcsec BETWEEN 0.001 AND 3600),
    trail_blur_arcsec double precision CHECK (trail_blur_arcsec BETWEEN 0 AND 3600),
    CHECK (num_nulls(longitude_deg, rho_cos_phi, rho_sin_phi) IN (0, 3)),
    CONSTRAINT stations_on_the_earth CHECK (
        abs(longitude_deg) <= 360 AND rho_cos_phi >= 0 AND rho_cos_phi ^ 2 + rho_sin_phi ^ 2 < 1.03
    )
);

COMMENT ON TABLE stations IS
    'Observatories. Edit rows freely: an upgrade adds new codes and changes none.';
COMMENT ON COLUMN stations.code IS 'MPC observatory code.';
COMMENT ON COLUMN stations.name IS 'The name in the MPC''s list.';
COMMENT ON COLUMN stations.longitude_deg IS
    'East longitude, degrees. NULL for a spacecraft or a roving observer.';
COMMENT ON COLUMN stations.rho_cos_phi IS 'Distance from the Earth''s axis, in equatorial radii.';
COMMENT ON COLUMN stations.rho_sin_phi IS 'Height above the equator''s plane, in equatorial radii.';
COMMENT ON COLUMN stations.sigma_arcsec IS
    'Error of each coordinate, arcseconds, for observations that state none. The data may overrule '
    'the value that is shipped, but not one that you set.';
COMMENT ON COLUMN stations.sigma_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.sigma_floor_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.mag_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.mag_floor IS
    'Set it to fix this column of error_models, magnitudes. NULL: the data decide.';
COMMENT ON COLUMN stations.clock_seconds IS
    'Set it to fix this column of error_models, seconds. NULL: the data decide.';
COMMENT ON COLUMN stations.sigma_trail_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_floor_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.trail_blur_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
