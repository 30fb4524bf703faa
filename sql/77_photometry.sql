-- Phase curves and colours, worked out on demand from what member_geometry stores.

CREATE OR REPLACE FUNCTION forget_geometry() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
BEGIN
    DELETE FROM member_geometry WHERE cluster_id IN (SELECT cluster_id FROM old_rows);
    RETURN NULL;
END $$;

COMMENT ON FUNCTION forget_geometry IS 'Private: a trigger that deletes that of deleted clusters.';

CREATE OR REPLACE TRIGGER geometry_forgotten AFTER DELETE ON clusters
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_geometry();

CREATE OR REPLACE FUNCTION phase_spline(
    phase_deg double precision, nodes_deg double precision[], heights double precision[],
    slopes_per_rad double precision[]
) RETURNS double precision LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    k integer := width_bucket(phase_deg, nodes_deg);
    step double precision := radians(nodes_deg[k + 1] - nodes_deg[k]);
    s double precision := radians(phase_deg - nodes_deg[k]) / step;
BEGIN
    IF s IS NULL THEN  -- Beyond its nodes it is a straight line, down to 0.
        k := greatest(k, 1);
        RETURN greatest(heights[k] + slopes_per_rad[k] * radians(phase_deg - nodes_deg[k]), 0);
    END IF;
    RETURN (1 - s) ^ 2 * ((1 + 2 * s) * heights[k] + s * step * slopes_per_rad[k])
        + s ^ 2 * ((3 - 2 * s) * heights[k + 1] - (1 - s) * step * slopes_per_rad[k + 1]);
END $$;

COMMENT ON FUNCTION phase_spline IS 'Private: the cubic spline that has these heights and slopes.';

-- The basis functions are those of Muinonen et al. (2010), and G1 and G2 of Penttila et al. (2016).
CREATE OR REPLACE FUNCTION hg12_mag(phase_angle_deg double precision, g12 double precision)
RETURNS double precision IMMUTABLE STRICT PARALLEL SAFE
RETURN -2.5 * log10(greatest(1e-9,
    0.84293649 * g12 * phase_spline(phase_angle_deg, '{7.5, 30, 60, 90, 120, 150}',
        '{0.75, 0.33486016, 0.13410560, 0.051104756, 0.021465687, 0.0036396989}',
        '{-1.90986, -0.554634, -0.244046, -0.0949804, -0.0214114, -0.0913286}')
    + 0.53513350 * (1 - g12) * phase_spline(phase_angle_deg, '{7.5, 30, 60, 90, 120, 150}',
        '{0.925, 0.62884169, 0.31755495, 0.12716367, 0.022373903, 0.00016505689}',
        '{-0.572958, -0.767054, -0.456658, -0.280718, -0.111733, 0}')
    + (0.46486650 - 0.30780299 * g12) * phase_spline(phase_angle_deg,
        '{0, 0.3, 1, 2, 4, 8, 12, 20, 30}',
        '{1, 0.83381185, 0.57735424, 0.42144772, 0.23174230, 0.10348178, 0.061733473, 0.016107006, 0}',
        '{-1.06301, -40.8289, -10.4784, -7.53899, -3.70988, -0.782279, -0.46659, -0.204229, 0}')));

COMMENT ON FUNCTION hg12_mag IS
    'The magnitudes by which a body is fainter at a phase angle in degrees than at 0, in the '
    'H, G12* system.';

CREATE OR REPLACE VIEW linkage_photometry AS
SELECT l.linkage_id, m.observation_id, o.obs_id, o.station, o.night, o.mjd_utc,
       CASE WHEN o.band ~ '^[SPLA].$' THEN right(o.band, 1) ELSE o.band END AS band,
       o.mag, o.sigma_mag,
       (o.mag - g.residual_mag)::real AS predicted_mag, g.residual_mag,
       (o.mag - 5 * log10(g.r_au * g.delta_au))::real AS reduced_mag,
       g.phase_angle_deg, g.r_au, g.delta_au,
       sqrt((coalesce(e.mag_scale, 1) * coalesce(o.sigma_mag, 0)) ^ 2
            + coalesce(e.mag_floor, 0.3) ^ 2)::real AS fit_sigma_mag,
       coalesce(NOT m.outlier AND abs(g.residual_mag) <= 1.5, false) AS used
FROM linkages l
JOIN cluster_members m USING (cluster_id)
JOIN member_geometry g USING (cluster_id, observation_id)
JOIN observations o USING (observation_id, lunation)
LEFT JOIN error_models e USING (station, lunation)
WHERE o.mag IS NOT NULL;

COMMENT ON VIEW linkage_photometry IS
    'Each linked observation that has a magnitude: the points of light curves and phase curves.';
CALL copy_column_comments(
    'linkage_photometry', 'linkage_observations', 'observations', 'member_geometry');
COMMENT ON COLUMN linkage_photometry.band IS
    'Photometric band, without the letter by which ADES names its system: Lr and Sr are r.';
COMMENT ON COLUMN linkage_photometry.reduced_mag IS
    'The magnitude as it would be at 1 au from both the Sun and the observer.';
COMMENT ON COLUMN linkage_photometry.fit_sigma_mag IS
    'Error of the magnitude by error_models, which allows for a light curve, magnitudes.';
COMMENT ON COLUMN linkage_photometry.used IS
    'Whether phase_curves uses it: it is no outlier, and within 1.5 magnitudes of the prediction.';

-- Over the range of G12, the magnitude is linear in it to 0.02. So H and G12 are a straight line's
-- height and slope, by weighted least squares, about G12 = 0.5.
CREATE OR REPLACE VIEW phase_curves AS
SELECT linkage_id, band, n_observations, n_used, least_phase_deg, greatest_phase_deg,
       (mean_h - (g12 - 0.5) * mean_change)::real AS h_mag,
       sqrt(spread / weight + mean_change ^ 2 * g12_variance)::real AS sigma_h_mag,
       g12::real AS g12, CASE WHEN is_fitted THEN sqrt(g12_variance)::real END AS sigma_g12,
       CASE WHEN is_fitted THEN (-mean_change * g12_variance)::real END AS h_g12_covariance,
       is_fitted AS g12_fitted,
       greatest(hh - 2 * (g12 - 0.5) * ch + (g12 - 0.5) ^ 2 * cc, 0)::real AS chi2,
       CASE WHEN has_slope THEN (pr / pp)::real END AS slope_mag_per_deg,
       CASE WHEN has_slope THEN sqrt(spread / pp)::real END AS sigma_slope_mag_per_deg,
       mean_h::real AS typical_h_mag, sqrt(spread / weight)::real AS sigma_typical_h_mag
FROM (
    -- c is the change of magnitude with G12, h is H for G12 = 0.5, p is the phase angle, and r is
    -- the reduced magnitude. Each pair of letters is their weighted sum of products about the means.
    SELECT linkage_id, band, count(*)::integer AS n_observations, count(w)::integer AS n_used,
           min(p)::real AS least_phase_deg, max(p)::real AS greatest_phase_deg, sum(w) AS weight,
           sum(w * h) / sum(w) AS mean_h, sum(w * c) / sum(w) AS mean_change,
           sum(w * h * h) - sum(w * h) ^ 2 / sum(w) AS hh,
           sum(w * c * h) - sum(w * c) * sum(w * h) / sum(w) AS ch,
           sum(w * c * c) - sum(w * c) ^ 2 / sum(w) AS cc,
           sum(w * p * p) - sum(w * p) ^ 2 / sum(w) AS pp,
           sum(w * p * r) - sum(w * p) * sum(w * r) / sum(w) AS pr
    FROM (
        SELECT linkage_id, band, p, r, CASE WHEN used THEN fit_sigma_mag::float8 ^ -2 END AS w, h, c
        FROM linkage_photometry,
        -- OFFSET 0 has each value worked out once. The flux is linear in G12.
        LATERAL (SELECT phase_angle_deg::float8, reduced_mag::float8, hg12_mag(phase_angle_deg, 0),
                        hg12_mag(phase_angle_deg, 1) OFFSET 0) AS point (p, r, at_0, at_1),
        LATERAL (SELECT r + 2.5 * log10((10 ^ (-0.4 * at_0) + 10 ^ (-0.4 * at_1)) / 2), at_1 - at_0
                 OFFSET 0) AS line (h, c)
    ) AS points
    GROUP BY linkage_id, band
) AS sums,
-- Errors grow where the points scatter by more than theirs. G12 is known to lie from 0 to 1, which
-- is a variance of 1/12, so it is fitted only where the data do better than that.
LATERAL (SELECT greatest((hh - coalesce(ch ^ 2 / nullif(cc, 0), 0)) / nullif(n_used - 2, 0), 1))
    AS scatter (spread),
LATERAL (SELECT coalesce(n_used > 2 AND cc / spread > 12, false), n_used > 2 AND pp > weight / 100)
    AS verdict (is_fitted, has_slope),
LATERAL (SELECT CASE WHEN is_fitted THEN least(greatest(0.5 + ch / cc, 0), 1) ELSE 0.5 END,
                CASE WHEN is_fitted THEN spread / cc ELSE 1 / 12.0 END) AS slope (g12, g12_variance);

COMMENT ON VIEW phase_curves IS 'Each linkage''s absolute magnitude and slope in each band.';
CALL copy_column_comments('phase_curves', 'linkage_photometry');
COMMENT ON COLUMN phase_curves.n_observations IS 'Number of magnitudes in this band.';
COMMENT ON COLUMN phase_curves.n_used IS 'Number of those that were fitted.';
COMMENT ON COLUMN phase_curves.least_phase_deg IS 'Least phase angle, degrees.';
COMMENT ON COLUMN phase_curves.greatest_phase_deg IS 'Greatest phase angle, degrees.';
COMMENT ON COLUMN phase_curves.h_mag IS 'Absolute magnitude in this band, in the H, G12* system.';
COMMENT ON COLUMN phase_curves.sigma_h_mag IS
    'Its error, magnitudes. It includes that of G12, but not that of the orbit''s distances.';
COMMENT ON COLUMN phase_curves.g12 IS 'The slope G12*, from 0 to 1; 0.5 unless it was fitted.';
COMMENT ON COLUMN phase_curves.sigma_g12 IS 'Its error; no unit. NULL unless it was fitted.';
COMMENT ON COLUMN phase_curves.h_g12_covariance IS 'Covariance of H and G12, magnitudes.';
COMMENT ON COLUMN phase_curves.g12_fitted IS 'Whether the data give G12 to better than 0.29.';
COMMENT ON COLUMN phase_curves.chi2 IS 'Chi-square of the magnitudes about this curve.';
COMMENT ON COLUMN phase_curves.slope_mag_per_deg IS
    'Slope of a straight line through the reduced magnitudes, magnitudes a degree of phase. NULL '
    'for under three, or if the phase angles scatter by under 0.1 degree.';
COMMENT ON COLUMN phase_curves.sigma_slope_mag_per_deg IS 'Its error, magnitudes a degree.';
COMMENT ON COLUMN phase_curves.typical_h_mag IS 'H for G12 = 0.5, which colours compare.';
COMMENT ON COLUMN phase_curves.sigma_typical_h_mag IS 'Its error at that G12, magnitudes.';

CREATE OR REPLACE VIEW linkage_colours AS
SELECT linkage_id, bands[blue] || '-' || bands[red] AS colour, h[blue] - h[red] AS colour_mag,
       sqrt(sigmas[blue] ^ 2 + sigmas[red] ^ 2)::real AS sigma_colour_mag
FROM (
    SELECT linkage_id, array_agg(band ORDER BY place) AS bands,
           array_agg(typical_h_mag ORDER BY place) AS h,
           array_agg(sigma_typical_h_mag ORDER BY place) AS sigmas
    FROM phase_curves,
         array_position('{u, U, B, g, c, V, w, r, G, R, o, i, I, z, y, Y, J, H, K}', band) AS place
    WHERE place IS NOT NULL AND n_used > 0
    GROUP BY linkage_id
) AS curves,
generate_series(1, cardinality(bands)) AS blue, generate_series(blue + 1, cardinality(bands)) AS red;

COMMENT ON VIEW linkage_colours IS 'Each linkage''s colour in each pair of bands that saw it.';
CALL copy_column_comments('linkage_colours', 'linkages');
COMMENT ON COLUMN linkage_colours.colour IS 'The bands, the bluer first, as in g-r.';
COMMENT ON COLUMN linkage_colours.colour_mag IS
    'The difference of their absolute magnitudes, with one phase curve for both.';
COMMENT ON COLUMN linkage_colours.sigma_colour_mag IS 'Its error, magnitudes.';

-- One night's magnitudes may be of a blend with a star, so it takes two to be anomalous.
CREATE OR REPLACE VIEW linkage_brightness AS
SELECT *, has_outburst OR n_wild_nights >= 2 AS anomalous
FROM (
    SELECT linkage_id, count(*)::integer AS n_magnitudes,
           sqrt(avg(residual_mag ^ 2))::real AS rms_mag,
           min(residual_mag) AS brightest_residual_mag, max(residual_mag) AS faintest_residual_mag,
           count(DISTINCT night) FILTER (WHERE abs(residual_mag) > 1.5)::integer AS n_wild_nights,
           linkage_id IN (SELECT current_linkage_id(linkage_id) FROM standing_alerts
                          WHERE kind = 'outburst' AND current_linkage_id(linkage_id) IS NOT NULL)
               AS has_outburst
    FROM linkage_observations, LATERAL (SELECT photometric_residual_mag) AS own (residual_mag)
    WHERE NOT outlier AND residual_mag IS NOT NULL GROUP BY linkage_id
) AS curves;

COMMENT ON VIEW linkage_brightness IS 'How well each linkage''s magnitudes follow an asteroid''s.';
CALL copy_column_comments('linkage_brightness', 'linkages');
COMMENT ON COLUMN linkage_brightness.n_magnitudes IS 'Number of magnitudes, outliers not counted.';
COMMENT ON COLUMN linkage_brightness.rms_mag IS 'Root mean square of their residuals, magnitudes.';
COMMENT ON COLUMN linkage_brightness.brightest_residual_mag IS 'The least residual, magnitudes.';
COMMENT ON COLUMN linkage_brightness.faintest_residual_mag IS 'The greatest residual, magnitudes.';
COMMENT ON COLUMN linkage_brightness.n_wild_nights IS
    'Number of nights that have a residual of over 1.5 magnitudes, which few light curves allow.';
COMMENT ON COLUMN linkage_brightness.has_outburst IS 'Whether an alert of an outburst stands.';
COMMENT ON COLUMN linkage_brightness.anomalous IS 'Whether it has an outburst, or two such nights.';
