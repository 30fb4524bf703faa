-- The sky index maps a position to a number, and so a cone to a few ranges of numbers. The number
-- is q3c's where the database has that extension. Elsewhere it counts along zones of declination
-- an eighth of a degree high, laid end to end. store/core/spatial.py indexes the same expressions.
--
-- Functions with a RETURN or BEGIN ATOMIC body are bound when they are created, so they work under
-- any search_path, and the planner still sees through them to the indexes.

DO $$
DECLARE
    q3c regnamespace := (SELECT extnamespace FROM pg_extension WHERE extname = 'q3c');
    key text := '((floor(dec_deg * 8) * 360 + ra_deg) * 4096)::bigint';
    -- Each zone is searched over the cone's full width, in two pieces where that spans RA 0.
    -- OFFSET 0 has the width worked out once.
    cover text := $zones$
        SELECT sky_key(greatest(ra_deg + turn - half_width, 0), bottom_deg),
               sky_key(least(ra_deg + turn + half_width, 360), bottom_deg)
        FROM (SELECT *, generate_series(floor((dec_deg - radius_deg) * 8)::integer,
                                        floor((dec_deg + radius_deg) * 8)::integer)
                        / 8::double precision AS bottom_deg
              FROM (SELECT half_width, generate_series(
                               ceil((-ra_deg - half_width) / 360)::integer * 360,
                               floor(360 - ra_deg + half_width)::integer, 360) AS turn
                    FROM (SELECT CASE WHEN abs(dec_deg) + radius_deg >= 90 THEN 180
                                      ELSE asind(least(sind(radius_deg) / cosd(dec_deg), 1)) END
                          OFFSET 0) AS w (half_width)) AS turns) AS zones
    $zones$;
BEGIN
    IF q3c IS NOT NULL THEN
        key := format('%s.q3c_ang2ipix(ra_deg, dec_deg)', q3c);
        -- The four squares of q3c_join, whose own body would need q3c on the caller's search_path.
        cover := format($q3c$
            SELECT low, high
            FROM (SELECT %1$s.q3c_nearby_it(ra_deg, dec_deg, radius_deg, k),
                         %1$s.q3c_nearby_it(ra_deg, dec_deg, radius_deg, k + 1)
                  FROM generate_series(0, 6, 2) AS k) AS square (low, high)
            WHERE low <= high
        $q3c$, q3c);
    END IF;
    EXECUTE 'CREATE OR REPLACE FUNCTION sky_key(ra_deg double precision, dec_deg double precision)
             RETURNS bigint IMMUTABLE PARALLEL SAFE RETURN ' || key;
    EXECUTE 'CREATE OR REPLACE FUNCTION sky_cover_keys(
                 ra_deg double precision, dec_deg double precision, radius_deg double precision)
             RETURNS TABLE (low bigint, high bigint) IMMUTABLE PARALLEL SAFE
             BEGIN ATOMIC ' || cover || '; END';
END $$;

CREATE OR REPLACE FUNCTION sky_cover(
    ra_deg double precision, dec_deg double precision, radius_deg double precision
) RETURNS SETOF int8range IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT int8range(low, high, '[]') FROM sky_cover_keys(ra_deg, dec_deg, radius_deg);
END;

COMMENT ON FUNCTION sky_key IS
    'The number under which the sky index files a position in degrees.';
COMMENT ON FUNCTION sky_cover_keys IS 'The first and the last key of each range of sky_cover.';
COMMENT ON FUNCTION sky_cover IS
    'Used by sky_ranges: ranges of sky_key, which may overlap, that cover a small cone in degrees.';

CREATE OR REPLACE FUNCTION sky_ranges(
    ra_deg double precision, dec_deg double precision, radius_deg double precision
) RETURNS TABLE (low bigint, high bigint)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 2 AS $$
BEGIN
    IF NOT (abs(ra_deg) <= 720 AND abs(dec_deg) <= 90 AND radius_deg BETWEEN 0 AND 'Infinity') THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('there is no cone at RA %s, Dec %s with radius %s',
                             ra_deg, dec_deg, radius_deg),
            HINT = 'Give degrees: a declination from -90 to 90, and a radius of 0 or more.';
    ELSIF radius_deg > 20 THEN -- Too much of the sky for the index to help.
        RETURN QUERY VALUES (-9223372036854775807, 9223372036854775807);
    ELSE -- The margin keeps points on the rim from being lost to rounding.
        RETURN QUERY
        SELECT lower(merged), upper(merged) - 1
        FROM unnest((SELECT range_agg(piece) FROM heliolinc.sky_cover(
            ra_deg - 360 * floor(ra_deg / 360), dec_deg, radius_deg + 1e-5) AS piece)) AS merged;
    END IF;
END $$;

COMMENT ON FUNCTION sky_ranges IS
    'Disjoint ranges of sky_key, ends included, that cover a cone given in degrees.';
