-- How a change to observations or stations reaches the tracklets and linkages derived from them.

CREATE OR REPLACE FUNCTION observations_among(ids int8multirange)
RETURNS SETOF observations LANGUAGE sql STABLE SET search_path = heliolinc, pg_temp SET jit = off
AS $$
    SELECT o.* FROM unnest(ids) AS run, LATERAL (
        SELECT * FROM observations
        WHERE observation_id >= lower(run) AND observation_id < upper(run) OFFSET 0) AS o
$$;

COMMENT ON FUNCTION observations_among IS
    'The observations whose ids lie in some ranges, such as those of file_contents.';

CREATE OR REPLACE FUNCTION note_change(ids int8multirange) RETURNS void
LANGUAGE sql SET search_path = heliolinc, pg_temp SET jit = off AS $$
    UPDATE nights SET revision = DEFAULT, tracklets_formed = false
    WHERE (station, night) IN (SELECT station, night FROM observations_among(ids));

    INSERT INTO stale_clusters
    SELECT DISTINCT cluster_id, m.lunation
    FROM unnest(ids) AS run, LATERAL (
        SELECT * FROM memberships
        WHERE observation_id >= lower(run) AND observation_id < upper(run) OFFSET 0) AS m
    JOIN linkages USING (linkage_id)
    ON CONFLICT DO NOTHING;
$$;

COMMENT ON FUNCTION note_change IS
    'Used by jobs: has the next run derive again the tracklets and linkages of some observations.';

CREATE OR REPLACE FUNCTION is_held(reason text) RETURNS boolean IMMUTABLE PARALLEL SAFE
RETURN reason IN ('stationary', 'negative', 'unreliable');

COMMENT ON FUNCTION is_held IS
    'Whether an observation that is set aside for this reason is still held by a file in use.';

-- The flags follow from the stored values and the files in use, whatever the order of arrival.
CREATE OR REPLACE FUNCTION screen_observations(ids int8multirange) RETURNS void
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off AS $$
DECLARE
    changed int8multirange;
BEGIN
    WITH cuts AS MATERIALIZED (
        SELECT (options ->> 'min_reliability')::real AS lowest, range_agg(observation_ids * ids) AS cut
        FROM file_contents JOIN files USING (file_id)
        WHERE options ? 'min_reliability' AND observation_ids && ids GROUP BY 1
    ), judged AS MATERIALIZED (
        SELECT observation_id, s.reason AS was, CASE
            WHEN o.is_negative THEN 'negative'
            WHEN EXISTS (SELECT FROM cuts WHERE o.reliability < lowest AND cut @> observation_id)
                THEN 'unreliable' END AS reason
        FROM observations_among(ids) o LEFT JOIN set_aside s USING (observation_id)
        WHERE is_held(s.reason) IS NOT false
    ), raised AS (
        INSERT INTO set_aside (observation_id, reason)
        SELECT observation_id, reason FROM judged
        WHERE reason IS NOT NULL AND reason IS DISTINCT FROM was
        ON CONFLICT (observation_id) DO UPDATE SET reason = excluded.reason
        RETURNING observation_id
    ), lowered AS (
        DELETE FROM set_aside s USING judged j
        WHERE s.observation_id = j.observation_id AND j.reason IS NULL AND was <> 'stationary'
        RETURNING s.observation_id
    )
    SELECT range_agg(int8range(observation_id, observation_id, '[]')) INTO changed
    FROM (TABLE raised UNION ALL TABLE lowered) AS flags;
    PERFORM note_change(changed);
END $$;

COMMENT ON FUNCTION screen_observations IS
    'Used by jobs: sets aside those that are negative or unreliable, and restores those that no '
    'longer are.';

CREATE OR REPLACE FUNCTION note_station_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = heliolinc, pg_temp AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(x'484C444200000002'::bigint);  -- The lock of ingest and link.
    IF (OLD.longitude_deg, OLD.rho_cos_phi, OLD.rho_sin_phi)
       IS DISTINCT FROM (NEW.longitude_deg, NEW.rho_cos_phi, NEW.rho_sin_phi) THEN
        PERFORM note_change(range_agg(int8range(observation_id, observation_id, '[]')))
        FROM observations
        WHERE station = NEW.code AND lunation IN (SELECT lunation FROM nights WHERE station = NEW.code);
    END IF;
    IF to_jsonb(OLD) - 'name' <> to_jsonb(NEW) - 'name' THEN  -- Its errors are measured again.
        UPDATE nights SET revision = DEFAULT, tracklets_formed = false WHERE station = NEW.code;
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION note_station_change IS
    'A trigger: a station''s new place or errors reach its linkages at the next run.';

CREATE OR REPLACE TRIGGER station_changed
AFTER UPDATE ON stations
FOR EACH ROW EXECUTE FUNCTION note_station_change();

-- A copy is better if it states errors, if it is not cut to 80 columns, and if it has more digits.
-- Nothing in that order depends on when a file came.
CREATE OR REPLACE FUNCTION settle_copies(ids int8multirange) RETURNS bigint
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET extra_float_digits = 1 AS $$
DECLARE
    stated CONSTANT text := (
        SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
        WHERE attrelid = 'observations'::regclass AND attnum > 0 AND NOT attisdropped
          AND attname NOT IN ('observation_id', 'lunation', 'night', 'station'));
    changed int8multirange;
    n_changed bigint;
BEGIN
    EXECUTE format($update$
        WITH best AS (
            SELECT observation_id, lunation,
                   jsonb_build_object('obs_id', observation_id::text) || jsonb_object_agg(
                       key, value ORDER BY c.observation ? 'sigma_ra_arcsec',
                       NOT c.observation ? 'obs80',
                       length(concat(c.observation -> 'ra_deg', c.observation -> 'dec_deg')),
                       c.observation - 'file_id' - 'line_number') AS observation
            FROM unnest($1) AS run
            JOIN copies c ON observation_id >= lower(run) AND observation_id < upper(run),
            jsonb_each(c.observation)
            GROUP BY observation_id, lunation
        ), settled AS (
            UPDATE observations o
            SET (%1$s) = (SELECT %1$s FROM jsonb_populate_record(NULL::observations, b.observation))
            FROM best b, LATERAL observation_by_id(b.observation_id, b.lunation) AS was
            WHERE (o.observation_id, o.lunation) = (b.observation_id, b.lunation)
            RETURNING o.observation_id, jsonb_strip_nulls(to_jsonb(was)) - $2 <> b.observation - $2
                AS differs
        )
        SELECT range_agg(int8range(observation_id, observation_id, '[]')), count(*)
        FROM settled WHERE differs
    $update$, stated)
    INTO changed, n_changed
    USING ids, '{observation_id, lunation, night, station, file_id, line_number}'::text[];
    PERFORM note_change(changed);
    PERFORM screen_observations(CASE
        WHEN EXISTS (SELECT FROM files WHERE options ? 'min_reliability')
          OR EXISTS (SELECT FROM set_aside WHERE reason = 'unreliable') THEN ids ELSE changed END);
    RETURN n_changed;
END $$;

COMMENT ON FUNCTION settle_copies IS
    'Used by jobs: gives observations the values of their best copies, and counts those it changes.';
