-- Keeping, finding and evaluating the spans of schema/82_positions.sql.
-- OFFSET 0 has a subquery's values worked out once, and not wherever they are used.

CREATE OR REPLACE FUNCTION last_orbit_id() RETURNS integer STABLE PARALLEL SAFE
RETURN coalesce((SELECT max(id) FROM mpc_orbits), 0);

CREATE OR REPLACE FUNCTION last_solution_id() RETURNS bigint STABLE PARALLEL SAFE
RETURN greatest((SELECT max(solution_id) FROM orbits),
                (SELECT max(solution_id) FROM two_night_samples), 0);

COMMENT ON FUNCTION last_orbit_id IS 'Private: the highest id in mpc_orbits, or 0.';
COMMENT ON FUNCTION last_solution_id IS
    'Private: the highest id of the orbit solution of a linkage or an open candidate, or 0.';

CREATE OR REPLACE FUNCTION forget_spans(periods integer[], body_ids bigint[]) RETURNS void
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off SET enable_seqscan = off AS $$
DECLARE
    one integer;
BEGIN
    FOREACH one IN ARRAY periods LOOP
        DELETE FROM position_spans WHERE period = one AND body_id = ANY(body_ids);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION forget_deleted_spans() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    periods integer[] := ARRAY(SELECT period FROM position_periods);
BEGIN
    IF TG_TABLE_NAME = 'orbits' THEN
        PERFORM forget_spans(periods, ARRAY(SELECT linkage_id FROM old_rows));
    ELSIF TG_TABLE_NAME = 'two_night_samples' THEN
        PERFORM forget_spans(periods, ARRAY(SELECT candidate_id FROM old_rows));
    ELSE
        PERFORM forget_spans(periods, ARRAY(SELECT -id::bigint FROM old_rows));
        UPDATE position_periods SET last_orbit_id = last_orbit_id()  -- Later ids are used again.
        WHERE last_orbit_id > last_orbit_id();
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION forget_spans IS 'Private: deletes the spans of these bodies in these periods.';
COMMENT ON FUNCTION forget_deleted_spans IS
    'Private: a trigger that deletes the spans of orbits that were deleted.';

CREATE OR REPLACE TRIGGER spans_forgotten AFTER DELETE ON orbits
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_deleted_spans();
CREATE OR REPLACE TRIGGER spans_forgotten AFTER DELETE ON two_night_samples
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_deleted_spans();
CREATE OR REPLACE TRIGGER spans_forgotten AFTER DELETE ON mpc_orbits
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_deleted_spans();

CREATE OR REPLACE FUNCTION quintic(c double precision[], k integer, s double precision)
RETURNS double precision IMMUTABLE PARALLEL SAFE
RETURN c[k] + s * (c[k + 1] + s * (c[k + 2] + s * (c[k + 3] + s * (c[k + 4] + s * c[k + 5]))));

CREATE OR REPLACE FUNCTION quintic_slope(c double precision[], k integer, s double precision)
RETURNS double precision IMMUTABLE PARALLEL SAFE
RETURN c[k + 1] + s * (2 * c[k + 2] + s * (3 * c[k + 3] + s * (4 * c[k + 4] + s * 5 * c[k + 5])));

COMMENT ON FUNCTION quintic IS 'Private: the polynomial in s whose six coefficients begin at c[k].';
COMMENT ON FUNCTION quintic_slope IS 'Private: its derivative by s.';

-- A station turns at the rate of IERS Conventions 2010, eq. 5.15, about the axes of the nearest
-- midnight, as in sky/stations.py.
CREATE OR REPLACE FUNCTION observer_state(
    mjd_utc double precision, station text, OUT mjd_tdb double precision,
    OUT state double precision[]
) LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = heliolinc, pg_temp AS $$
DECLARE
    spin constant double precision := 2 * pi() * 1.00273781191135448;
    site stations;
    earth earth_days;
    angle double precision;
    s double precision := 2 * (mjd_utc - floor(mjd_utc)) - 1;
    first integer := CASE WHEN round(mjd_utc) > floor(mjd_utc) THEN 9 ELSE 0 END;
BEGIN
    SELECT * INTO site FROM stations WHERE code IN (station, upper(station))
    ORDER BY code <> station LIMIT 1;
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('station %L is not in the stations table', left(station, 40));
    ELSIF site.longitude_deg IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('station %s has no fixed place: use 500, the geocentre', site.code);
    ELSIF NOT mjd_utc BETWEEN -21504 AND 124593 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('MJD %s is not between the years 1800 and 2200', mjd_utc),
            HINT = 'For a Julian Date, subtract 2400000.5.';
    END IF;
    SELECT * INTO earth FROM earth_days WHERE day = floor(mjd_utc)::integer;
    mjd_tdb := mjd_utc + earth.tdb_minus_utc_days;
    angle := radians(site.longitude_deg) + spin * (mjd_utc - round(mjd_utc));
    FOR axis IN 1..3 LOOP
        state[axis] := quintic(earth.path, 6 * axis - 5, s)
            + site.rho_cos_phi * (cos(angle) * earth.axes[first + axis]
                                  + sin(angle) * earth.axes[first + 3 + axis])
            + site.rho_sin_phi * earth.axes[first + 6 + axis];
        state[axis + 3] := 2 * quintic_slope(earth.path, 6 * axis - 5, s)
            + site.rho_cos_phi * spin * (cos(angle) * earth.axes[first + 3 + axis]
                                         - sin(angle) * earth.axes[first + axis]);
    END LOOP;
END $$;

COMMENT ON FUNCTION observer_state IS
    'Private: TDB, and a station''s heliocentric ICRF state in au and days. NULL on a day that is '
    'not covered.';

-- The keys of known/span_index.py. `t` runs from -1 to 1 in the period, and class 13 is anywhere.
CREATE OR REPLACE FUNCTION span_ranges(
    period integer, t double precision, ra_deg double precision, dec_deg double precision,
    radius_deg double precision
) RETURNS SETOF int8range IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT unnest(range_agg(int8range(
        first + floor(8 * greatest(ra_deg + turn - half_width, 0))::bigint,
        first + floor(8 * least(ra_deg + turn + half_width, 360))::bigint, '[]')))
    FROM generate_series(0, 13) AS class,
    LATERAL (SELECT CASE class WHEN 13 THEN 180
                    ELSE radius_deg + 1e-5 + sqrt(2::float8 ^ class) * (0.25 + 0.75 * abs(t)) END,
                    greatest(sqrt(2::float8 ^ class) / 4, 1.5) OFFSET 0) AS c (reach, height),
    LATERAL (SELECT CASE WHEN abs(dec_deg) + reach >= 90 THEN 180
                    ELSE asind(least(sind(reach) / cosd(dec_deg), 1)) END OFFSET 0) AS w (half_width),
    generate_series(floor(greatest(dec_deg + 90 - reach, 0) / height)::integer,
                    floor(least(dec_deg + 90 + reach, 180) / height)::integer) AS zone,
    LATERAL (SELECT ((period * 16::bigint + class) * 128 + zone) * 4096) AS z (first),
    generate_series(ceil((-ra_deg - half_width) / 360)::integer * 360,
                    floor(360 - ra_deg + half_width)::integer, 360) AS turn;
END;

COMMENT ON FUNCTION span_ranges IS
    'Private: disjoint ranges of position_spans.sky_key that hold every body in a cone.';

-- Each step is that of `_fill_place` in known/search.py. The observer is at o, and moves at w. The
-- body is at p and moves at u, and moved at v when its light left. The line of sight is l, east is
-- e, and north is n. Light goes 173.14 au a day, and the Sun's GM is 2.959e-4 au^3 a day^2.
CREATE OR REPLACE FUNCTION span_place(
    span position_spans, mjd_tdb double precision,
    ox double precision, oy double precision, oz double precision,
    wx double precision, wy double precision, wz double precision
) RETURNS TABLE (
    ra_deg double precision, dec_deg double precision, ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision, delta_au double precision, r_au double precision,
    elongation_deg double precision, v_mag double precision, sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision, position_angle_deg double precision
) IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT ra_deg, dec_deg,
           degrees((v_east * slowing - wx * ex - wy * ey) / delta),
           degrees((v_north * slowing - wx * nx - wy * ny - wz * nz) / delta),
           delta, r,
           degrees(acos(least(greatest(-(lx * ox + ly * oy + lz * oz)
                                       / (delta * sqrt(ox * ox + oy * oy + oz * oz)), -1), 1))),
           span.h_mag + CASE WHEN span.comet_slope IS NULL
               THEN 2.5 * log(r * r * delta * delta / (0.85 * exp(-3.33 * exp(0.63 * log_half))
                                                      + 0.15 * exp(-1.87 * exp(1.22 * log_half))))
               ELSE 5 * log(delta) + 2.5::float8 * span.comet_slope * log(r) END,
           3600 * degrees(sqrt(even + (ee + nn) / 2 + swing)),
           3600 * degrees(sqrt(even + greatest((ee + nn) / 2 - swing, 0))),
           degrees(atan2(-2 * en, ee - nn)) / 2 + 90
    FROM
    LATERAL (SELECT s, per_day,
                    quintic(span.path, 1, s), quintic(span.path, 7, s), quintic(span.path, 13, s),
                    per_day * quintic_slope(span.path, 1, s),
                    per_day * quintic_slope(span.path, 7, s),
                    per_day * quintic_slope(span.path, 13, s)
             FROM (SELECT 2 * (mjd_tdb - span.first_mjd_tdb)
                          / (span.last_mjd_tdb - span.first_mjd_tdb) - 1,
                          2 / (span.last_mjd_tdb - span.first_mjd_tdb) OFFSET 0) AS t (s, per_day)
             OFFSET 0) AS state (s, per_day, px, py, pz, ux, uy, uz),
    LATERAL (SELECT lx, ly, lz, vx, vy, vz, sqrt(lx * lx + ly * ly + lz * lz), sqrt(lx * lx + ly * ly),
                    CASE WHEN ly < 0 THEN 360 ELSE 0 END + degrees(atan2(ly, lx)),
                    degrees(atan2(lz, sqrt(lx * lx + ly * ly)))
             FROM (SELECT px - ox - (ux + px * pull * delay / 2) * delay,
                          py - oy - (uy + py * pull * delay / 2) * delay,
                          pz - oz - (uz + pz * pull * delay / 2) * delay,
                          ux + px * pull * delay, uy + py * pull * delay, uz + pz * pull * delay
                   FROM (SELECT d2 / (173.14463267424034 * sqrt(d2)
                                      + ux * (px - ox) + uy * (py - oy) + uz * (pz - oz)),
                                2.9591220828411956e-4 / (r2 * sqrt(r2))
                         FROM (SELECT (px - ox) * (px - ox) + (py - oy) * (py - oy)
                                      + (pz - oz) * (pz - oz),
                                      px * px + py * py + pz * pz OFFSET 0) AS squares (d2, r2)
                         OFFSET 0) AS light (delay, pull)
                   OFFSET 0) AS l (lx, ly, lz, vx, vy, vz)
             OFFSET 0) AS line (lx, ly, lz, vx, vy, vz, delta, across, ra_deg, dec_deg),
    LATERAL (SELECT ex, ey, nx, ny, nz, r, vx * ex + vy * ey, vx * nx + vy * ny + vz * nz,
                    1 - ((vx - wx) * lx + (vy - wy) * ly + (vz - wz) * lz)
                        / (173.14463267424034 * delta),
                    ln(least(greatest((r * delta - ahead) / greatest(r * delta + ahead, 1e-30),
                                      1e-12), 19)) / 2,
                    (span.lag_days + s * span.lag_slope_days) / delta,
                    (span.spread_au + s * span.spread_slope_au) / delta
             FROM (SELECT -ly / across, lx / across, -lz * lx / (across * delta),
                          -lz * ly / (across * delta), across / delta,
                          sqrt((lx + ox) * (lx + ox) + (ly + oy) * (ly + oy) + (lz + oz) * (lz + oz)),
                          (lx + ox) * lx + (ly + oy) * ly + (lz + oz) * lz
                   OFFSET 0) AS a (ex, ey, nx, ny, nz, r, ahead)
             OFFSET 0) AS sky (ex, ey, nx, ny, nz, r, v_east, v_north, slowing, log_half, lag, spread),
    LATERAL (SELECT ee, en, nn, sqrt((nn - ee) * (nn - ee) / 4 + en * en),
                    spread * spread + span.floor_rad::float8 * span.floor_rad
             FROM (SELECT lag * lag * v_east * v_east + coalesce(sum(east * east), 0),
                          lag * lag * v_east * v_north + coalesce(sum(east * north), 0),
                          lag * lag * v_north * v_north + coalesce(sum(north * north), 0)
                   FROM (SELECT (mx * ex + my * ey - later * v_east) / delta,
                                (mx * nx + my * ny + mz * nz - later * v_north) / delta
                         FROM (SELECT m[k] + s * (m[k + 1] + s * (m[k + 2] + s * m[k + 3])),
                                      m[k + 4] + s * (m[k + 5] + s * (m[k + 6] + s * m[k + 7])),
                                      m[k + 8] + s * (m[k + 9] + s * (m[k + 10] + s * m[k + 11]))
                               FROM (SELECT span.modes, generate_series(1, 72, 12)) AS modes (m, k)
                               WHERE span.modes IS NOT NULL OFFSET 0) AS mode (mx, my, mz),
                         LATERAL (SELECT (mx * lx + my * ly + mz * lz)
                                         / (173.14463267424034 * delta)) AS light (later)
                         OFFSET 0) AS shifts (east, north)) AS sums (ee, en, nn)
             OFFSET 0) AS error (ee, en, nn, swing, even);
END;

COMMENT ON FUNCTION span_place IS 'Private: the place of a span''s body, from an observer''s state.';
