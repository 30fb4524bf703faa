-- A linkage's tracklets as the MPC knows them: by what names, which of them it has been sent, and
-- which repeat one another.
--
-- An EXISTS that names no linkage is tested once for the whole query, and spares each observation a
-- lookup in an empty ledger.

CREATE OR REPLACE FUNCTION observation_submission(
    healpix bigint, station text, mjd_utc double precision
) RETURNS TABLE (submission_id integer, trksub text) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT s.submission_id, s.trksub
    FROM submitted_observations s JOIN submissions b USING (submission_id)
    WHERE s.healpix = observation_submission.healpix AND s.station = observation_submission.station
      AND abs(s.mjd_utc - observation_submission.mjd_utc) < 1.0 / 86400 AND b.kind = 'observations'
    ORDER BY s.submission_id DESC LIMIT 1;
END;

COMMENT ON FUNCTION observation_submission IS
    'The last batch of observations that held this one, and the tracklet''s name in it.';

CREATE OR REPLACE FUNCTION link_statuses() RETURNS text[] IMMUTABLE PARALLEL SAFE
RETURN ARRAY['refused', 'returned', 'sent', 'taken'];

COMMENT ON FUNCTION link_statuses IS
    'Private: of two links that name one tracklet, the status that is later in this list counts.';

CREATE OR REPLACE FUNCTION links_naming(
    id bigint, healpix bigint, station text, mjd_utc double precision
) RETURNS SETOF submitted_links STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT k.* FROM (
        SELECT s.submission_id, s.linkage_id FROM submitted_observations s
        WHERE s.healpix = links_naming.healpix AND s.station = links_naming.station
          AND abs(s.mjd_utc - links_naming.mjd_utc) <= 2.0 / 86400
        UNION ALL
        SELECT s.submission_id, s.linkage_id FROM submitted_observations s
        WHERE s.observation_id = ANY (
            id || ARRAY(SELECT a.observation_id FROM set_aside a WHERE a.successor_id = id))
    ) named JOIN submitted_links k USING (submission_id, linkage_id);
END;

COMMENT ON FUNCTION links_naming IS
    'Private: the links that held an observation, a copy of it, or one that it corrects.';

-- A name that ADES cannot hold is replaced by the linkage's, as in formats/linked.py.
CREATE OR REPLACE FUNCTION link_tracklets(cluster bigint, left_out bigint[] DEFAULT '{}')
RETURNS TABLE (
    observation_ids bigint[], first_mjd_utc double precision, last_mjd_utc double precision,
    designation text, name text, status text
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT array_agg(o.observation_id), min(o.mjd_utc), max(o.mjd_utc),
           coalesce(o.designation, max(sent.link[2]) COLLATE "default"), known.name,
           (link_statuses())[max(sent.link[1])::integer]
    FROM cluster_members m
    CROSS JOIN observation_by_id(m.observation_id, m.lunation) o,
    LATERAL (SELECT coalesce(
        CASE WHEN EXISTS (SELECT FROM submissions WHERE kind = 'observations')
             THEN (SELECT trksub FROM observation_submission(o.healpix, o.station, o.mjd_utc)) END,
        CASE WHEN o.trksub COLLATE "C" ~ '^[- ?+@./()\\A-Za-z0-9_]{1,8}$' THEN o.trksub END)
    ) AS known (name),
    LATERAL (SELECT CASE WHEN EXISTS (SELECT FROM submitted_links) THEN (
        SELECT ARRAY[max(array_position(link_statuses(), k.status))::text, max(k.designation)]
        FROM links_naming(o.observation_id, o.healpix, o.station, o.mjd_utc) k) END OFFSET 0
    ) AS sent (link)
    WHERE m.cluster_id = cluster AND NOT m.outlier AND m.observation_id <> ALL (left_out)
    GROUP BY o.night, o.station, o.designation, known.name;
END;

COMMENT ON FUNCTION link_tracklets IS
    'Private: a cluster''s tracklets, each with the status of any link that named it. One that the '
    'MPC has taken has that link''s designation.';

CREATE OR REPLACE FUNCTION mpc_tracklets(cluster bigint, left_out bigint[] DEFAULT '{}')
RETURNS TABLE (
    observation_ids bigint[], first_mjd_utc double precision, last_mjd_utc double precision,
    designation text, apparition integer
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT observation_ids, first_mjd_utc, last_mjd_utc, designation,
           (sum(opens::integer) OVER (ORDER BY first_mjd_utc))::integer
    FROM (SELECT *, coalesce(first_mjd_utc - lag(first_mjd_utc) OVER (ORDER BY first_mjd_utc) > 237,
                             true) AS opens
          FROM link_tracklets(cluster, left_out)) tracklet;
END;

COMMENT ON FUNCTION mpc_tracklets IS
    'A cluster''s tracklets as the MPC sees them: observations of one station and night under one '
    'name, so a lone detection is a tracklet too. A gap of over 237 days starts an apparition.';

-- The cover is a little wide, so that rounding loses no point on its rim.
CREATE OR REPLACE FUNCTION near_duplicates(cluster bigint, left_out bigint[] DEFAULT '{}')
RETURNS TABLE (observation_id bigint) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT o.observation_id
    FROM cluster_members m, observation_by_id(m.observation_id, m.lunation) o
    WHERE m.cluster_id = cluster AND NOT m.outlier AND m.observation_id <> ALL (left_out)
      AND o.designation IS NULL AND EXISTS (
        SELECT FROM sky_cover_keys(o.ra_deg, o.dec_deg, 2.04 / 3600) cover, LATERAL (
            SELECT observation_id, ra_deg, dec_deg FROM observations near
            WHERE sky_key(near.ra_deg, near.dec_deg) BETWEEN low AND high
              AND near.observation_id <> o.observation_id AND near.lunation = o.lunation
              AND abs(near.mjd_utc - o.mjd_utc) <= 2.0 / 86400 OFFSET 0) other
        WHERE separation_deg(o.ra_deg, o.dec_deg, other.ra_deg, other.dec_deg) <= 2.0 / 3600
          AND coalesce((SELECT reason IN ('stationary', 'identified', 'left') FROM set_aside s
                        WHERE s.observation_id = other.observation_id), true)
          AND other.observation_id <> ALL (left_out)
          AND NOT EXISTS (SELECT FROM cluster_members x WHERE x.outlier
                          AND (x.cluster_id, x.observation_id) = (cluster, other.observation_id))
          AND NOT EXISTS (SELECT FROM edits e WHERE (e.action, e.status) = ('remove', 'applied')
                          AND other.observation_id = ANY (e.observation_ids))
        OFFSET 0);
END;

COMMENT ON FUNCTION near_duplicates IS
    'The undesignated observations of a cluster that are within 2 arcseconds and 2 seconds of '
    'another that is stored, and that the MPC may hold. One that is left out, is the cluster''s '
    'outlier or was removed by an edit does not count.';

CREATE OR REPLACE FUNCTION has_near_duplicate(cluster bigint, left_out bigint[] DEFAULT '{}')
RETURNS boolean STABLE PARALLEL SAFE
RETURN (SELECT count(*) FROM near_duplicates(cluster, left_out)) > 0;

COMMENT ON FUNCTION has_near_duplicate IS 'Whether near_duplicates finds any.';

-- Each tracklet stays unless it repeats a better one that stays. The MPC advises keeping the fuller.
CREATE OR REPLACE FUNCTION choose_among_duplicates(cluster bigint) RETURNS bigint[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = heliolinc, pg_temp SET jit = off AS $$
DECLARE
    tracklet record;
    lost_places bigint[] := '{}';
    n_lost_nights integer := 0;
    left_out bigint[] := '{}';
BEGIN
    FOR tracklet IN
        WITH listed AS MATERIALIZED (
            SELECT row_number() OVER () AS number, * FROM link_tracklets(cluster)
        ), seen AS MATERIALIZED (
            SELECT number, o.observation_id, o.night, o.mjd_utc, o.ra_deg, o.dec_deg
            FROM listed, unnest(observation_ids) AS id
            JOIN cluster_members m ON (m.cluster_id, m.observation_id) = (cluster, id),
            observation_by_id(id, m.lunation) o
        ), twins AS MATERIALIZED (
            SELECT DISTINCT a.number, b.number AS twin FROM seen a, seen b
            WHERE a.observation_id <> b.observation_id AND CASE
                WHEN abs(a.mjd_utc - b.mjd_utc) <= 2.0 / 86400
                THEN separation_deg(a.ra_deg, a.dec_deg, b.ra_deg, b.dec_deg) <= 2.0 / 3600 END
        ), ranked AS MATERIALIZED (
            SELECT *, row_number() OVER (
                ORDER BY designation IS NULL, status IN ('sent', 'taken') IS NOT true, repeats_itself,
                         cardinality(observation_ids) DESC, name COLLATE "C", first_mjd_utc) AS place
            FROM listed, LATERAL (SELECT (number, number) IN (TABLE twins)) AS own (repeats_itself)
        )
        SELECT t.*, (SELECT count(DISTINCT night) FROM seen) AS n_nights,
               ARRAY(SELECT better.place FROM twins JOIN ranked better ON better.number = twin
                     WHERE twins.number = t.number AND better.place < t.place) AS better_places
        FROM ranked t WHERE designation IS NULL ORDER BY place
    LOOP
        IF tracklet.better_places <@ lost_places THEN
            CONTINUE WHEN NOT tracklet.repeats_itself OR tracklet.n_nights - n_lost_nights <= 3;
            n_lost_nights := n_lost_nights + 1;
        END IF;
        lost_places := lost_places || tracklet.place;
        left_out := left_out || tracklet.observation_ids;
    END LOOP;
    RETURN left_out;
END $$;

COMMENT ON FUNCTION choose_among_duplicates IS 'Private: the work of duplicate_observations.';

CREATE OR REPLACE FUNCTION duplicate_observations(cluster bigint)
RETURNS TABLE (observation_ids bigint[]) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN min(gap_days) <= 2.0 / 86400 THEN choose_among_duplicates(cluster) ELSE '{}' END
    FROM (SELECT o.mjd_utc - lag(o.mjd_utc) OVER (ORDER BY o.mjd_utc) AS gap_days
          FROM cluster_members m, observation_by_id(m.observation_id, m.lunation) o
          WHERE m.cluster_id = cluster AND NOT m.outlier) AS gaps;
END;

COMMENT ON FUNCTION duplicate_observations IS
    'The observations that a cluster''s link leaves out, so that no two of the rest are within 2 '
    'arcseconds and 2 seconds. They are whole tracklets.';
