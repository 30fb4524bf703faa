-- Where a body is, and which bodies are in a cone. sql/74_positions.sql has the arithmetic.

-- One body's place, or without a body, the places in a cone. The plans do not depend on the
-- arguments, and an index is right however few rows the tables had when they were last analysed.
CREATE OR REPLACE FUNCTION find_places(
    body bigint, centre_ra_deg double precision, centre_dec_deg double precision,
    radius_deg double precision, mjd_utc double precision, station text
) RETURNS TABLE (
    body_id bigint, designation text, utc timestamptz,
    ra_deg double precision, dec_deg double precision, ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision, delta_au double precision, r_au double precision,
    elongation_deg double precision, v_mag double precision, sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision, position_angle_deg double precision
) LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100
SET search_path = heliolinc, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_memoize = off AS $$
#variable_conflict use_column
DECLARE
    tdb double precision;
    o double precision[];
    covered position_periods;
    t double precision;
    cx double precision;
    cy double precision;
    cz double precision;
    chord double precision;
BEGIN
    IF num_nulls(mjd_utc, station) > 0
       OR body IS NULL AND num_nulls(centre_ra_deg, centre_dec_deg, radius_deg) > 0 THEN
        RETURN;
    END IF;
    SELECT * INTO tdb, o FROM observer_state(mjd_utc, station);
    utc := mjd_to_utc(mjd_utc);
    SELECT * INTO covered FROM position_periods WHERE period = floor(tdb / 32)::integer;
    IF NOT FOUND
       OR coalesce(-body, last_orbit_id()) > covered.last_orbit_id
       OR (CASE WHEN body IS NULL THEN last_solution_id() ELSE coalesce(
               (SELECT solution_id FROM orbits WHERE linkage_id = body),
               (SELECT solution_id FROM two_night_samples WHERE candidate_id = body), 0) END)
          > covered.last_solution_id THEN
        RAISE no_data_found USING MESSAGE = format(
            'positions are not %2$sstored for %1$s (MJD %3$s): run `heliolinc-db cover %1$s`',
            to_char(utc AT TIME ZONE 'UTC', 'YYYY-MM-DD'),
            CASE WHEN FOUND THEN 'yet all ' END, mjd_utc);
    END IF;

    IF body IS NOT NULL THEN
        RETURN QUERY
        SELECT p.body_id, p.designation, utc, place.*
        FROM position_spans p, span_place(p, tdb, o[1], o[2], o[3], o[4], o[5], o[6]) AS place
        WHERE p.period = covered.period AND p.body_id = body
          AND p.first_mjd_tdb <= tdb AND tdb < p.last_mjd_tdb;
        IF NOT FOUND THEN  -- It has hit a planet.
            RETURN NEXT;
        END IF;
        RETURN;
    END IF;

    IF NOT (abs(centre_ra_deg) <= 720 AND abs(centre_dec_deg) <= 90
            AND radius_deg BETWEEN 0 AND 'Infinity') THEN
        PERFORM sky_ranges(centre_ra_deg, centre_dec_deg, radius_deg);  -- It says what is wrong.
    END IF;
    radius_deg := least(radius_deg, 180);
    centre_ra_deg := centre_ra_deg - 360 * floor(centre_ra_deg / 360);
    t := 2 * (tdb / 32 - covered.period) - 1;
    cx := cosd(centre_dec_deg) * cosd(centre_ra_deg);
    cy := cosd(centre_dec_deg) * sind(centre_ra_deg);
    cz := sind(centre_dec_deg);
    chord := 2 * sind(radius_deg / 2) + 1e-6;
    RETURN QUERY
    SELECT p.body_id, p.designation, utc, place.*
    FROM span_ranges(covered.period, t, centre_ra_deg, centre_dec_deg, radius_deg) AS keys,
    LATERAL (SELECT * FROM position_spans
             WHERE sky_key >= lower(keys) AND sky_key < upper(keys)
               AND abs(x + t * dx - cx) <= chord + width AND abs(y + t * dy - cy) <= chord + width
               AND (x + t * dx - cx) * (x + t * dx - cx) + (y + t * dy - cy) * (y + t * dy - cy)
                   + (z + t * dz - cz) * (z + t * dz - cz) <= (chord + width) * (chord + width)
               AND first_mjd_tdb <= tdb AND tdb < last_mjd_tdb) AS p,
    span_place(p, tdb, o[1], o[2], o[3], o[4], o[5], o[6]) AS place
    WHERE separation_deg(centre_ra_deg, centre_dec_deg, place.ra_deg, place.dec_deg) <= radius_deg;
END $$;

COMMENT ON FUNCTION find_places IS 'Private: the work of position_of and objects_in_cone.';

CREATE OR REPLACE FUNCTION body_id_of(object text) RETURNS bigint
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path = heliolinc, pg_temp AS $$
DECLARE
    wanted text := trim(regexp_replace(object, '\s+', ' ', 'g'));
    packed text;
    ids integer[] := ARRAY(SELECT id FROM mpc_orbits WHERE designation = wanted);
BEGIN
    IF ids = '{}' THEN
        packed := pack_designation(wanted);
        ids := ARRAY(SELECT id FROM mpc_orbits WHERE designation = packed);
    END IF;
    IF ids = '{}' THEN  -- No index serves the other names.
        ids := ARRAY(SELECT id FROM mpc_orbits
                     WHERE packed_primary_provisional_designation IN (wanted, packed)
                        OR lower(wanted) IN (lower(name), lower(permid),
                                             lower(unpacked_primary_provisional_designation)));
    END IF;
    IF ids = '{}' THEN
        RAISE no_data_found USING
            MESSAGE = format('%L is not in the catalogue', left(object, 80)),
            HINT = 'Give a linkage''s id as a number, without quotes.';
    ELSIF cardinality(ids) > 1 THEN
        RAISE too_many_rows USING MESSAGE = format(
            '%L names several objects: use one of %s', object,
            (SELECT string_agg(designation, ', ') FROM mpc_orbits WHERE id = ANY(ids[:10])));
    END IF;
    RETURN -ids[1];
END $$;

CREATE OR REPLACE FUNCTION body_id_of(object bigint) RETURNS bigint
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path = heliolinc, pg_temp AS $$
DECLARE
    id bigint := coalesce(current_linkage_id(object),
                          (SELECT candidate_id FROM two_night_samples WHERE candidate_id = object));
BEGIN
    IF id IS NULL THEN
        RAISE no_data_found USING
            MESSAGE = format('there is no linkage or open candidate %s', object),
            HINT = 'linkage_history says what became of a linkage. Give an asteroid''s number as text.';
    END IF;
    RETURN id;
END $$;

COMMENT ON FUNCTION body_id_of(text) IS
    'Private: the position_spans.body_id of a catalogue object, by any of its names.';
COMMENT ON FUNCTION body_id_of(bigint) IS 'Private: the same of a linkage or an open candidate.';

CREATE OR REPLACE FUNCTION position_of(
    object text, mjd_utc double precision, station text DEFAULT '500'
) RETURNS TABLE (
    utc timestamptz, mjd_utc double precision,
    ra_deg double precision, dec_deg double precision, ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision, delta_au double precision, r_au double precision,
    elongation_deg double precision, v_mag double precision, sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision, position_angle_deg double precision
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT utc, mjd_utc, ra_deg, dec_deg, ra_rate_deg_per_day, dec_rate_deg_per_day,
           delta_au, r_au, elongation_deg, v_mag, sigma_major_arcsec, sigma_minor_arcsec,
           position_angle_deg
    FROM find_places(body_id_of(object), NULL, NULL, NULL, mjd_utc, station);
END;

CREATE OR REPLACE FUNCTION position_of(
    object bigint, mjd_utc double precision, station text DEFAULT '500'
) RETURNS TABLE (
    utc timestamptz, mjd_utc double precision,
    ra_deg double precision, dec_deg double precision, ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision, delta_au double precision, r_au double precision,
    elongation_deg double precision, v_mag double precision, sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision, position_angle_deg double precision
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT utc, mjd_utc, ra_deg, dec_deg, ra_rate_deg_per_day, dec_rate_deg_per_day,
           delta_au, r_au, elongation_deg, v_mag, sigma_major_arcsec, sigma_minor_arcsec,
           position_angle_deg
    FROM find_places(body_id_of(object), NULL, NULL, NULL, mjd_utc, station);
END;

COMMENT ON FUNCTION position_of(text, double precision, text) IS
    'Where a catalogue object appears from a station at an MJD in UTC, with the columns of '
    '`predict`. Give its designation, packed or not, its number or its name.';
COMMENT ON FUNCTION position_of(bigint, double precision, text) IS
    'Where a linkage or an open candidate appears from a station at an MJD in UTC, with the '
    'columns of `predict`.';

CREATE OR REPLACE FUNCTION objects_in_cone(
    ra_deg double precision, dec_deg double precision, radius_deg double precision,
    mjd_utc double precision, station text DEFAULT '500'
) RETURNS TABLE (
    linkage_id bigint, designation text, utc timestamptz, mjd_utc double precision,
    ra_deg double precision, dec_deg double precision, ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision, delta_au double precision, r_au double precision,
    elongation_deg double precision, v_mag double precision, sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision, position_angle_deg double precision
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN body_id > 0 THEN body_id END, designation, utc, mjd_utc,
           p.ra_deg, p.dec_deg, ra_rate_deg_per_day, dec_rate_deg_per_day, delta_au, r_au,
           elongation_deg, v_mag, sigma_major_arcsec, sigma_minor_arcsec, position_angle_deg
    FROM find_places(NULL, objects_in_cone.ra_deg, objects_in_cone.dec_deg, radius_deg, mjd_utc,
                     station) AS p;
END;

COMMENT ON FUNCTION objects_in_cone IS
    'The catalogue objects, linkages and open candidates within a radius of a position, in '
    'degrees, from a station at an MJD in UTC. Each has the columns of `predict`.';
