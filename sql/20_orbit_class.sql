-- The limits are those of the MPC's page "Orbit Type Definition". Where its types overlap, the
-- first one here wins. In q and e alone: a = q / (1 - e), Q = a (1 + e), and Tisserand's parameter
-- is a_J / a + 2 cos(i) sqrt(q (1 + e) / a_J).
CREATE OR REPLACE FUNCTION orbit_class(
    q_au double precision, e double precision, i_deg double precision
) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN NOT (q_au > 0 AND e >= 0) OR q_au + e + i_deg = 'NaN' OR q_au + e + i_deg IS NULL THEN NULL
    WHEN e > 1 THEN 'hyperbolic'
    WHEN e = 1 THEN 'parabolic'
    WHEN q_au * (1 + e) < 0.983 * (1 - e) THEN 'atira'
    WHEN q_au < 1 - e THEN 'aten'
    WHEN q_au < 1.017 THEN 'apollo'
    WHEN q_au < 1.3 THEN 'amor'
    WHEN q_au * (1 + e) < 1.405 * (1 - e) THEN 'inner-other'
    WHEN q_au < 1.666 AND q_au < 3.2 * (1 - e) THEN 'mars-crosser'
    WHEN q_au < 3.27831 * (1 - e) AND i_deg < 75 THEN 'main-belt'
    WHEN q_au > 4.8 * (1 - e) AND q_au < 5.4 * (1 - e) AND e < 0.3 THEN 'trojan'
    WHEN abs(5.204 * (1 - e) / q_au + 2 * cosd(i_deg) * sqrt(abs(q_au * (1 + e)) / 5.204) - 2.5) < 0.5
        THEN 'jupiter-coupled'
    WHEN q_au < 5.204 * (1 - e) THEN 'middle-other'
    WHEN q_au > 29.8 * (1 - e) AND q_au < 30.4 * (1 - e) THEN 'neptune-trojan'
    WHEN q_au < 30.178 * (1 - e) THEN 'centaur'
    ELSE 'tno'
END;

COMMENT ON FUNCTION orbit_class IS
    'The MPC''s orbit type, from perihelion distance (au), eccentricity and inclination (degrees): '
    'atira, aten, apollo, amor, inner-other, mars-crosser, main-belt, trojan, jupiter-coupled, '
    'middle-other, neptune-trojan, centaur, tno, parabolic or hyperbolic.';

CREATE OR REPLACE FUNCTION tisserand_jupiter(
    q_au double precision, e double precision, i_deg double precision
) RETURNS double precision LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN q_au > 0 AND e >= 0
    THEN 5.2034 * (1 - e) / q_au + 2 * cosd(i_deg) * sqrt(abs(q_au * (1 + e)) / 5.2034) END;

COMMENT ON FUNCTION tisserand_jupiter IS
    'Tisserand''s parameter with respect to Jupiter at 5.2034 au, from perihelion distance (au), '
    'eccentricity and inclination (degrees). Most asteroids are above 3, and most comets below.';

CREATE OR REPLACE FUNCTION is_pha(earth_moid_au double precision, h_mag double precision)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN earth_moid_au <= 0.05 AND h_mag <= 22;

COMMENT ON FUNCTION is_pha IS
    'Whether an asteroid is potentially hazardous: an Earth MOID of at most 0.05 au, and H of at '
    'most 22. NULL if that turns on a missing value.';
