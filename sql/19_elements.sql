-- It follows orbits/elements.py. The state is turned into the ecliptic by the obliquity of J2000.
-- Then h is the angular momentum, and gm the Sun's.

CREATE OR REPLACE FUNCTION elements_of(state double precision[], epoch_mjd_tdb double precision)
RETURNS TABLE (
    a_au double precision, q_au double precision, e double precision, i_deg double precision,
    node_deg double precision, argperi_deg double precision, peri_mjd_tdb double precision,
    mean_anomaly_deg double precision
) LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 1 AS $$
DECLARE
    gm constant double precision := 2.9591220828411956e-4;
    tilt constant double precision := radians(84381.448 / 3600);
    x double precision := state[1];
    y double precision := state[2] * cos(tilt) + state[3] * sin(tilt);
    z double precision := state[3] * cos(tilt) - state[2] * sin(tilt);
    vx double precision := state[4];
    vy double precision := state[5] * cos(tilt) + state[6] * sin(tilt);
    vz double precision := state[6] * cos(tilt) - state[5] * sin(tilt);
    r double precision := sqrt(x * x + y * y + z * z);
    hx double precision := y * vz - z * vy;
    hy double precision := z * vx - x * vz;
    hz double precision := x * vy - y * vx;
    h double precision := sqrt(hx * hx + hy * hy + hz * hz);
    node double precision := atan2(hx, -hy);
    e_cos double precision;  -- e times the cosine and the sine of the true anomaly
    e_sin double precision;
    tangent double precision;  -- of half the true anomaly
    shape double precision;  -- tan^2(E/2) for an ellipse, and -tanh^2(F/2) for a hyperbola
    root double precision;
    angle double precision;  -- E or F
    s double precision;
    days double precision;
BEGIN
    IF NOT coalesce(h > 0 AND h < 'Infinity', false) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not the state of an orbit', left(state::text, 200)),
            HINT = 'Give heliocentric ICRF x, y and z in au, and then the velocity in au a day.';
    END IF;
    e_cos := h * h / (gm * r) - 1;
    e_sin := h * (x * vx + y * vy + z * vz) / (gm * r);
    e := sqrt(e_cos * e_cos + e_sin * e_sin);
    q_au := h * h / (gm * (1 + e));
    a_au := q_au / nullif(1 - e, 0);
    i_deg := degrees(atan2(sqrt(hx * hx + hy * hy), hz));
    node_deg := degrees(node) - 360 * floor(degrees(node) / 360);
    argperi_deg := degrees(atan2(
        (hz * (y * cos(node) - x * sin(node)) + z * (hx * sin(node) - hy * cos(node))) / h,
        x * cos(node) + y * sin(node)) - atan2(e_sin, e_cos));
    argperi_deg := argperi_deg - 360 * floor(argperi_deg / 360);
    -- Kepler's equation from perihelion, t = q s + GM e s^3 c3, for any eccentricity.
    tangent := tan(atan2(e_sin, e_cos) / 2);
    shape := tangent * tangent * (1 - e) / (1 + e);
    root := sqrt(greatest(abs(shape), 1e-30));
    angle := 2 * CASE WHEN shape > 0 THEN atan(root) ELSE atanh(least(root, 1 - 1e-16)) END;
    s := tangent * angle / root * sqrt(q_au / (gm * (1 + e)));
    days := q_au * s + gm * e * s ^ 3 * CASE
        WHEN angle < 0.01 THEN 1 / 6.0 - sign(shape) * angle ^ 2 / 120
        WHEN shape > 0 THEN (angle - sin(angle)) / angle ^ 3
        ELSE (sinh(angle) - angle) / angle ^ 3 END;
    peri_mjd_tdb := epoch_mjd_tdb - days;
    IF e < 1 THEN
        mean_anomaly_deg := degrees(sqrt(gm / a_au ^ 3) * days);
        mean_anomaly_deg := mean_anomaly_deg - 360 * floor(mean_anomaly_deg / 360);
    END IF;
    RETURN NEXT;
END $$;

COMMENT ON FUNCTION elements_of IS
    'The osculating heliocentric ecliptic J2000 elements of a heliocentric ICRF state in au and '
    'days, such as orbit_solutions.parameters, at its epoch: an MJD in TDB.';
