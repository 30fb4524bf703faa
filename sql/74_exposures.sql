CREATE OR REPLACE FUNCTION release_exposures(keys bigint[]) RETURNS void
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
BEGIN
    DELETE FROM exposures WHERE exposure_key = ANY (keys);
    WITH back AS (
        DELETE FROM former_exposures WHERE copy_number IN (
            SELECT max(copy_number) FROM former_exposures
            WHERE exposure_key = ANY (keys) GROUP BY exposure_key)
        RETURNING exposure - 'n_observations' AS exposure
    )
    INSERT INTO exposures
    SELECT e.* FROM back, jsonb_populate_record(NULL::exposures, exposure) AS e
    WHERE NOT EXISTS (SELECT FROM exposures
                      WHERE (night, station, exposure_id) = (e.night, e.station, e.exposure_id));
END $$;

COMMENT ON FUNCTION release_exposures IS
    'Private: deletes these exposures. Those that an earlier file lists too get its values again.';

CREATE OR REPLACE FUNCTION inside_edge_deg(
    ra_deg double precision, dec_deg double precision,
    ra1_deg double precision, dec1_deg double precision,
    ra2_deg double precision, dec2_deg double precision
) RETURNS double precision IMMUTABLE PARALLEL SAFE
RETURN 90 - acosd(greatest(-1, least(1,
    (sind(dec_deg) * cosd(dec1_deg) * cosd(dec2_deg) * sind(ra2_deg - ra1_deg)
     + sind(dec1_deg) * cosd(dec2_deg) * cosd(dec_deg) * sind(ra_deg - ra2_deg)
     + sind(dec2_deg) * cosd(dec_deg) * cosd(dec1_deg) * sind(ra1_deg - ra_deg))
    / sind(separation_deg(ra1_deg, dec1_deg, ra2_deg, dec2_deg)))));

COMMENT ON FUNCTION inside_edge_deg IS
    'Private: how far a position is on the inner side of the edge between two corners, degrees.';

CREATE OR REPLACE FUNCTION exposures_at(ra_deg double precision, dec_deg double precision)
RETURNS SETOF exposures STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT e.* FROM exposures e, LATERAL (VALUES ($1, $2)) AS p (ra, dec)
    WHERE abs(e.dec_deg - p.dec) <= e.radius_deg
      AND separation_deg(p.ra, p.dec, e.ra_deg, e.dec_deg) <= e.radius_deg
      AND (e.ra1_deg IS NULL OR 0 <= least(
          inside_edge_deg(p.ra, p.dec, e.ra1_deg, e.dec1_deg, e.ra2_deg, e.dec2_deg),
          inside_edge_deg(p.ra, p.dec, e.ra2_deg, e.dec2_deg, e.ra3_deg, e.dec3_deg),
          inside_edge_deg(p.ra, p.dec, e.ra3_deg, e.dec3_deg, e.ra4_deg, e.dec4_deg),
          inside_edge_deg(p.ra, p.dec, e.ra4_deg, e.dec4_deg, e.ra1_deg, e.dec1_deg)));
END;

COMMENT ON FUNCTION exposures_at IS 'The exposures whose footprints hold a position, in degrees.';
