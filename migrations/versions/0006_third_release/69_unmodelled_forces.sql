ALTER TABLE clusters
    ADD COLUMN push double precision[],
    ADD COLUMN coma_km double precision,
    ADD COLUMN orbit_holds boolean;

COMMENT ON COLUMN clusters.push IS
    'A1, A2 and A3 in au a day squared, and then 1 for outgassing or 0 for drift. NULL if the orbit '
    'moves under gravity alone.';
COMMENT ON COLUMN clusters.coma_km IS
    'The rms offset of its measured places away from the Sun, as a coma causes, km. NULL: none.';
COMMENT ON COLUMN clusters.orbit_holds IS
    'False if the orbit leaves many outliers, or a run of large residuals. NULL before an upgrade.';

ALTER TABLE orbits
    ADD COLUMN force_model text NOT NULL DEFAULT 'gravity',
    ADD COLUMN a1 double precision,
    ADD COLUMN a2 double precision,
    ADD COLUMN a3 double precision,
    ADD COLUMN sigma_a1 double precision,
    ADD COLUMN sigma_a2 double precision,
    ADD COLUMN sigma_a3 double precision,
    ADD COLUMN coma_km double precision,
    ADD COLUMN orbit_holds boolean;

COMMENT ON COLUMN orbits.force_model IS
    'gravity; outgassing, if a comet''s A1, A2 and A3 fit significantly better; or drift, if an '
    'asteroid''s A2 does.';
COMMENT ON COLUMN orbits.a1 IS
    'Acceleration away from the Sun at 1 au, au a day squared. NULL where it is not fitted.';
COMMENT ON COLUMN orbits.a2 IS 'Transverse acceleration at 1 au, au a day squared.';
COMMENT ON COLUMN orbits.a3 IS 'Acceleration normal to the orbit at 1 au, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a1 IS 'One-sigma error of a1, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a2 IS 'One-sigma error of a2, au a day squared.';
COMMENT ON COLUMN orbits.sigma_a3 IS 'One-sigma error of a3, au a day squared.';
COMMENT ON COLUMN orbits.coma_km IS
    'The rms offset of its measured places away from the Sun, as a coma causes, km. NULL where it is '
    'not fitted.';
COMMENT ON COLUMN orbits.orbit_holds IS
    'False if the orbit leaves many outliers, or a run of large residuals: its sigmas are then too '
    'small. NULL from an upgrade until the linkage next changes.';

ALTER TABLE mpc_orbits
    ADD COLUMN a1_au_per_day2 double precision,
    ADD COLUMN a2_au_per_day2 double precision,
    ADD COLUMN a3_au_per_day2 double precision,
    ADD COLUMN force_model text;

COMMENT ON COLUMN mpc_orbits.a1_au_per_day2 IS
    'Nongravitational acceleration away from the Sun at 1 au, au a day squared. NULL: none is given.';
COMMENT ON COLUMN mpc_orbits.a2_au_per_day2 IS 'The transverse one, au a day squared.';
COMMENT ON COLUMN mpc_orbits.a3_au_per_day2 IS 'The one normal to the orbit, au a day squared.';
COMMENT ON COLUMN mpc_orbits.force_model IS
    'How those three fade with distance: outgassing, as water ice''s does, or drift, as 1/r^2. NULL '
    'if it has none.';
