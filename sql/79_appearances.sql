CREATE OR REPLACE FUNCTION forget_appearances() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off SET enable_seqscan = off AS $$
BEGIN
    IF TG_TABLE_NAME = 'linkages' THEN
        DELETE FROM linkage_appearances WHERE linkage_id = ANY (ARRAY(SELECT linkage_id FROM old_rows));
    ELSE
        DELETE FROM linkage_appearances
        WHERE exposure_key = ANY (ARRAY(SELECT exposure_key FROM old_rows));
        DELETE FROM catalog_appearances
        WHERE exposure_key = ANY (ARRAY(SELECT exposure_key FROM old_rows));
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION forget_appearances IS
    'Private: a trigger that deletes the appearances of deleted linkages and exposures.';

CREATE OR REPLACE TRIGGER appearances_forgotten AFTER DELETE ON linkages
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_appearances();
CREATE OR REPLACE TRIGGER appearances_forgotten AFTER DELETE ON exposures
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION forget_appearances();

CREATE OR REPLACE FUNCTION search_exposures_again() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.n_observations := NULL;
    RETURN NEW;
END $$;

COMMENT ON FUNCTION search_exposures_again IS
    'Private: a trigger that has the next `link` search an exposure that was edited in SQL.';

CREATE OR REPLACE TRIGGER edited BEFORE UPDATE OF station, night, mjd_utc, exposure_s, band,
    limiting_mag, ra_deg, dec_deg, radius_deg, ra1_deg, dec1_deg, ra2_deg, dec2_deg, ra3_deg,
    dec3_deg, ra4_deg, dec4_deg ON exposures
FOR EACH ROW EXECUTE FUNCTION search_exposures_again();

-- A linkage that is a known object has one row, from whichever of the two orbits is surer there.
CREATE OR REPLACE VIEW appearances AS
SELECT e.exposure_id, own.linkage_id, l.known_object COLLATE "C" AS designation,
       CASE WHEN by_catalog THEN listed.ra_deg ELSE own.ra_deg END AS ra_deg,
       CASE WHEN by_catalog THEN listed.dec_deg ELSE own.dec_deg END AS dec_deg,
       least(own.sigma_major_arcsec, listed.sigma_major_arcsec) AS sigma_major_arcsec,
       coalesce(listed.v_mag, own.v_mag) AS v_mag,
       coalesce(own.observation_id, listed.observation_id) AS observation_id,
       e.exposure_key, e.station, e.night, e.mjd_utc, e.band, e.limiting_mag,
       coalesce(listed.band_mag, own.band_mag) AS band_mag,
       CASE WHEN by_catalog THEN listed.sigma_minor_arcsec ELSE own.sigma_minor_arcsec END
           AS sigma_minor_arcsec,
       CASE WHEN by_catalog THEN listed.position_angle_deg ELSE own.position_angle_deg END
           AS position_angle_deg,
       CASE WHEN by_catalog THEN listed.edge_arcsec ELSE own.edge_arcsec END AS edge_arcsec
FROM exposures e
JOIN linkage_appearances own USING (exposure_key)
JOIN linkages l USING (linkage_id)
LEFT JOIN catalog_appearances listed
    ON (listed.designation, listed.exposure_key) = (l.known_object, own.exposure_key),
LATERAL (SELECT listed.sigma_major_arcsec < own.sigma_major_arcsec) AS choice (by_catalog)
UNION ALL
SELECT e.exposure_id,
       (SELECT min(linkage_id) FROM linkages WHERE known_object = designation COLLATE "default"),
       designation, listed.ra_deg, listed.dec_deg, sigma_major_arcsec, v_mag, observation_id,
       e.exposure_key, e.station, e.night, e.mjd_utc, e.band, e.limiting_mag, band_mag,
       sigma_minor_arcsec, position_angle_deg, edge_arcsec
FROM exposures e
JOIN catalog_appearances listed USING (exposure_key)
-- OFFSET 0 keeps this two lookups for each row, whatever the planner believes of the tables.
WHERE NOT EXISTS (
    SELECT FROM linkages l JOIN linkage_appearances own USING (linkage_id)
    WHERE l.known_object = listed.designation COLLATE "default"
      AND own.exposure_key = listed.exposure_key OFFSET 0);

COMMENT ON VIEW appearances IS
    'Each linkage and catalogue object whose predicted place is in an exposure, as of the last '
    '`link`. A linkage is followed for 90 days, or ten times its arc, before and after that arc.';
CALL copy_column_comments('appearances', 'linkage_appearances', 'exposures');
COMMENT ON COLUMN appearances.linkage_id IS 'The linkage. NULL for a catalogue object that has none.';
COMMENT ON COLUMN appearances.designation IS
    'Packed designation of the catalogue object. NULL for a linkage that is no known object.';
COMMENT ON COLUMN appearances.v_mag IS 'Predicted V magnitude, by the catalogue if that has one.';

-- Linkages exist because they were detected, so only the catalogue gives a fair sample.
CREATE OR REPLACE VIEW detection_efficiency AS
SELECT station, band, night, mag, n_expected, n_detected,
       n_detected::real / n_expected::real AS efficiency,
       sqrt((n_detected + 1.0) * (n_expected - n_detected + 1) / (n_expected + 3))::real
           / (n_expected + 2)::real AS sigma_efficiency,
       limiting_mag
FROM (
    SELECT e.station, e.band, e.night, (round(a.band_mag * 4) / 4)::real AS mag,
           count(*) AS n_expected,
           count(coalesce(a.observation_id, (
               SELECT min(own.observation_id) FROM linkages JOIN linkage_appearances own USING (linkage_id)
               WHERE (known_object, own.exposure_key) = (a.designation COLLATE "default", a.exposure_key))))
               AS n_detected,
           avg(e.limiting_mag)::real AS limiting_mag
    FROM catalog_appearances a
    JOIN exposures e USING (exposure_key)
    WHERE a.band_mag IS NOT NULL AND a.sigma_major_arcsec < least(10, a.edge_arcsec / 3)
      AND (e.night, e.station) IN (SELECT night, station FROM exposures WHERE n_observations > 0)
    GROUP BY 1, 2, 3, 4
) AS bins;

COMMENT ON VIEW detection_efficiency IS
    'The share of the catalogue''s objects that were detected, for each station, band, night and '
    'quarter of a magnitude. It counts those whose places are known to 10 arcseconds and are three '
    'sigmas inside an exposure, on nights whose observations are stored.';
CALL copy_column_comments('detection_efficiency', 'exposures');
COMMENT ON COLUMN detection_efficiency.mag IS 'Middle of the bin of predicted magnitudes in the band.';
COMMENT ON COLUMN detection_efficiency.n_expected IS 'Number of appearances.';
COMMENT ON COLUMN detection_efficiency.n_detected IS 'Number of those that have a detection.';
COMMENT ON COLUMN detection_efficiency.efficiency IS 'Their ratio, from 0 to 1.';
COMMENT ON COLUMN detection_efficiency.sigma_efficiency IS 'Its error, by the beta distribution.';
COMMENT ON COLUMN detection_efficiency.limiting_mag IS
    'Mean of the limiting magnitudes that the exposures of these appearances state.';

CREATE OR REPLACE VIEW doubted_linkages AS
SELECT l.linkage_id, l.known_object, l.n_nights, l.chance, v.statistic AS probability, v.reason
FROM validations v
JOIN linkages l USING (cluster_id)
WHERE v.test = 'exposures';

COMMENT ON VIEW doubted_linkages IS
    'The linkages that are missing from exposures which should show them, as `validations` records.';
CALL copy_column_comments('doubted_linkages', 'linkages', 'validations');
COMMENT ON COLUMN doubted_linkages.probability IS 'Probability that a real body is missed so often.';
