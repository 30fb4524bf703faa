CREATE OR REPLACE FUNCTION release_observations(file_ids integer[], ids int8multirange, why text)
RETURNS bigint LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    unheld int8multirange;
    n_set_aside bigint;
BEGIN
    SELECT ids - coalesce(range_agg(observation_ids), '{}') INTO unheld
    FROM file_contents WHERE file_id <> ALL (file_ids) AND observation_ids && ids;
    INSERT INTO former_contents AS f
    SELECT file_id, observation_ids * unheld FROM file_contents
    WHERE file_id = ANY (file_ids) AND observation_ids && unheld
    ON CONFLICT (file_id) DO UPDATE SET observation_ids = f.observation_ids + excluded.observation_ids;
    UPDATE file_contents SET observation_ids = observation_ids - ids
    WHERE file_id = ANY (file_ids) AND observation_ids && ids;
    DELETE FROM copies WHERE file_id = ANY (file_ids) AND ids @> observation_id;

    INSERT INTO set_aside AS s (observation_id, reason)
    SELECT generate_series(lower(run), upper(run) - 1), why FROM unnest(unheld) AS run
    ON CONFLICT (observation_id) DO UPDATE SET reason = why WHERE is_held(s.reason);
    GET DIAGNOSTICS n_set_aside = ROW_COUNT;
    PERFORM note_change(unheld);
    RETURN n_set_aside;
END $$;

COMMENT ON FUNCTION release_observations IS
    'Used by jobs: some files no longer hold these observations. Sets aside, and counts, those '
    'that no other file holds. Call settle_copies next.';

CREATE OR REPLACE FUNCTION withdraw_file(file_id integer) RETURNS bigint
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    wanted CONSTANT integer := withdraw_file.file_id;
    held int8multirange;
    n_withdrawn bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(x'484C444200000002'::bigint);  -- The lock of ingest and link.
    UPDATE files f SET withdrawn_at = coalesce(withdrawn_at, now()) WHERE f.file_id = wanted;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'there is no file %', wanted USING HINT = 'The table files lists them.';
    END IF;

    SELECT observation_ids INTO held FROM file_contents c WHERE c.file_id = wanted;
    n_withdrawn := release_observations(ARRAY[wanted], coalesce(held, '{}'), 'withdrawn');
    DELETE FROM file_contents c WHERE c.file_id = wanted;
    PERFORM settle_copies(held);
    DELETE FROM repeats r WHERE r.file_id = wanted;
    DELETE FROM replica_rows r WHERE r.file_id = wanted;
    DELETE FROM former_exposures e WHERE e.file_id = wanted;
    PERFORM release_exposures(ARRAY(SELECT exposure_key FROM exposures e WHERE e.file_id = wanted));
    RETURN n_withdrawn;
END
$$;

COMMENT ON FUNCTION withdraw_file IS
    'Takes a file''s observations out of play, but for those that a file in use also holds, and '
    'returns their number. The next run revises their linkages. A file''s exposures are deleted.';
