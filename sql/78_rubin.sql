-- Views with the names and units of Rubin Observatory's tables (lsst/sdm_schemas, apdb.yaml), for
-- the columns that we can fill. PostgreSQL folds a name that is not quoted, so phaseAngle works.

CREATE OR REPLACE VIEW sssource AS
SELECT CASE WHEN obs_id ~ '^[0-9]{1,19}$' THEN
           CASE WHEN obs_id::numeric < 2::numeric ^ 63 THEN obs_id::bigint END END AS diaSourceId,
       linkage_id AS ssObjectId, unpack_designation(known_object) AS designation,
       180 - atan2d(cosd(23.4392911) * y + sind(23.4392911) * z, -x) AS eclLambda,
       90 - acosd(greatest(-1, least(1, cosd(23.4392911) * z - sind(23.4392911) * y))) AS eclBeta,
       180 - atan2d(0.4941094279 * x - 0.4448296300 * y + 0.7469822445 * z,
                    0.0548755604 * x + 0.8734370902 * y + 0.4838350155 * z) AS galLon,
       90 - separation_deg(ra_deg, dec_deg, 192.85948, 27.12825) AS galLat,
       atan2d(r_au * sind(phase_angle_deg), delta_au - r_au * cosd(phase_angle_deg))::real
           AS elongation,
       phase_angle_deg AS phaseAngle, delta_au AS topoRange, r_au AS helioRange,
       eph_ra - 360 * floor(eph_ra / 360) AS ephRa, dec_deg - residual_dec_arcsec / 3600 AS ephDec,
       predicted_v_mag AS ephVmag,
       sqrt(ra_rate_deg_per_day ^ 2 + dec_rate_deg_per_day ^ 2)::real AS ephRate,
       ra_rate_deg_per_day AS ephRateRa, dec_rate_deg_per_day AS ephRateDec,
       residual_arcsec AS ephOffset, residual_ra_arcsec AS ephOffsetRa,
       residual_dec_arcsec AS ephOffsetDec, along_track_arcsec AS ephOffsetAlongTrack,
       cross_track_arcsec AS ephOffsetCrossTrack,
       (delta_au * x)::real AS topo_x, (delta_au * y)::real AS topo_y, (delta_au * z)::real AS topo_z,
       observation_id
FROM linkage_observations JOIN linkages USING (linkage_id),
LATERAL (VALUES (predicted_delta_au, predicted_r_au, predicted_ra_rate_deg_per_day,
                 predicted_dec_rate_deg_per_day))
    AS computed (delta_au, r_au, ra_rate_deg_per_day, dec_rate_deg_per_day),
LATERAL (VALUES (cosd(dec_deg) * cosd(ra_deg), cosd(dec_deg) * sind(ra_deg), sind(dec_deg),
                 ra_deg - residual_ra_arcsec / 3600 / nullif(cosd(dec_deg), 0))) AS v (x, y, z, eph_ra)
WHERE NOT outlier;

COMMENT ON VIEW SSSource IS
    'Each linked observation but the outliers, under Rubin''s names. Predictions are of the '
    'linkage''s own orbit.';
CALL copy_column_comments('sssource', 'observations');
COMMENT ON COLUMN SSSource.diaSourceId IS 'The file''s id for it, if that is a whole number.';
COMMENT ON COLUMN SSSource.ssObjectId IS 'The linkage.';
COMMENT ON COLUMN SSSource.designation IS 'The known object that the linkage is, unpacked.';
COMMENT ON COLUMN SSSource.eclLambda IS 'Observed ecliptic longitude, J2000, degrees.';
COMMENT ON COLUMN SSSource.eclBeta IS 'Observed ecliptic latitude, J2000, degrees.';
COMMENT ON COLUMN SSSource.galLon IS 'Observed galactic longitude, degrees.';
COMMENT ON COLUMN SSSource.galLat IS 'Observed galactic latitude, degrees.';
COMMENT ON COLUMN SSSource.elongation IS 'Angle from the Sun, degrees.';
COMMENT ON COLUMN SSSource.phaseAngle IS 'Angle at the body between Sun and observer, degrees.';
COMMENT ON COLUMN SSSource.topoRange IS 'Distance from the observer when the light left, au.';
COMMENT ON COLUMN SSSource.helioRange IS 'Distance from the Sun when the light left, au.';
COMMENT ON COLUMN SSSource.ephRa IS 'Computed right ascension, degrees.';
COMMENT ON COLUMN SSSource.ephDec IS 'Computed declination, degrees.';
COMMENT ON COLUMN SSSource.ephVmag IS 'Computed V magnitude, for G = 0.15.';
COMMENT ON COLUMN SSSource.ephRate IS 'Computed rate of motion, degrees a day.';
COMMENT ON COLUMN SSSource.ephRateRa IS 'Its part in RA times cos(Dec), degrees a day.';
COMMENT ON COLUMN SSSource.ephRateDec IS 'Its part in declination, degrees a day.';
COMMENT ON COLUMN SSSource.ephOffset IS 'Angle from the computed position, arcseconds.';
COMMENT ON COLUMN SSSource.ephOffsetRa IS 'Observed minus computed RA times cos(Dec), arcseconds.';
COMMENT ON COLUMN SSSource.ephOffsetDec IS 'Observed minus computed declination, arcseconds.';
COMMENT ON COLUMN SSSource.ephOffsetAlongTrack IS 'The same along the motion, arcseconds.';
COMMENT ON COLUMN SSSource.ephOffsetCrossTrack IS
    'The same across it, arcseconds; north is positive for a body that moves east.';
COMMENT ON COLUMN SSSource.topo_x IS 'ICRF x from the observer, au.';
COMMENT ON COLUMN SSSource.topo_y IS 'ICRF y from the observer, au.';
COMMENT ON COLUMN SSSource.topo_z IS 'ICRF z from the observer, au.';

-- Each of Rubin's bands has the same columns, which are those of phase_curves under other names.
DO $$
DECLARE
    names text[] := '{nObs, H, HErr, G12, G12Err, H_%1$s_G12_Cov, nObsUsed, Chi2, phaseAngleMin,
                      phaseAngleMax, slope_fit_failed}';
    sources text[] := '{n_observations, h_mag, sigma_h_mag, g12, sigma_g12, h_g12_covariance, n_used,
                        chi2, least_phase_deg, greatest_phase_deg, g12_fitted}';
    listed text;
    comments text;
BEGIN
    SELECT string_agg(format(
               CASE source WHEN 'g12_fitted' THEN 'NOT bool_or' ELSE 'max' END
               || '(p.%I) FILTER (WHERE band = %L) AS %s', source, band, name), ', ' ORDER BY b, k),
           string_agg(format('COMMENT ON COLUMN SSObject.%s IS %L', name, format('In %s: %s', band,
               CASE source WHEN 'g12_fitted' THEN 'Whether G12 was assumed, and not fitted.'
               ELSE col_description(attrelid, attnum) END)), '; ')
    INTO listed, comments
    FROM unnest('{u, g, r, i, z, y}'::text[]) WITH ORDINALITY AS bands (band, b),
         unnest(names, sources) WITH ORDINALITY AS columns (pattern, source, k),
         format('%1$s_' || pattern, band) AS name, pg_attribute
    WHERE attrelid = 'phase_curves'::regclass AND attname = source;
    EXECUTE format($view$
        CREATE OR REPLACE VIEW ssobject AS
        SELECT s.linkage_id AS ssObjectId, known_object_unpacked AS designation,
               s.n_observations AS nObs, arc_days AS arc,
               CASE WHEN first_mjd_utc >= 57754 THEN first_mjd_utc + 37 / 86400.0 END
                   AS firstObservationMjdTai,
               earth_moid_au AS MOIDEarth, tisserand_jupiter AS tisserand_J, bands.*
        FROM linkage_summary s,
             LATERAL (SELECT %s FROM phase_curves p WHERE p.linkage_id = s.linkage_id) AS bands;
        %s
    $view$, listed, comments);
END $$;

COMMENT ON VIEW SSObject IS 'Each linkage and its phase curves, under Rubin''s names.';
COMMENT ON COLUMN SSObject.ssObjectId IS 'The linkage.';
COMMENT ON COLUMN SSObject.designation IS 'The known object that it is, unpacked.';
COMMENT ON COLUMN SSObject.nObs IS 'Number of observations, outliers not counted.';
COMMENT ON COLUMN SSObject.arc IS 'Length of the observed arc, days.';
COMMENT ON COLUMN SSObject.firstObservationMjdTai IS
    'Time of the first observation, MJD in TAI. NULL before 2017, when TAI - UTC was not 37 s.';
COMMENT ON COLUMN SSObject.MOIDEarth IS 'Least distance between its orbit and the Earth''s, au.';
COMMENT ON COLUMN SSObject.tisserand_J IS 'Tisserand''s parameter with respect to Jupiter; no unit.';
