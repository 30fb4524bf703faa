CREATE OR REPLACE FUNCTION reject_linkage(linkage_id bigint, reason text)
RETURNS integer LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    id CONSTANT bigint := reject_linkage.linkage_id;
    its_cluster_id bigint;
    n_vetoed integer;
BEGIN
    IF coalesce(reason, '') !~ '\S' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a rejection needs a reason';
    END IF;
    -- WRITER_LOCK of store/core/connection.py: wait for any ingest or link job to end.
    PERFORM pg_advisory_xact_lock(x'484C444200000002'::bigint);

    SELECT l.cluster_id INTO its_cluster_id FROM linkages l WHERE l.linkage_id = id;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = coalesce(
            'linkage ' || id || ' was merged into ' || current_linkage_id(id) || ': reject that',
            format('there is no linkage %s', id));
    END IF;

    INSERT INTO vetoes
    SELECT id, m.observation_id FROM cluster_members m WHERE m.cluster_id = its_cluster_id;
    GET DIAGNOSTICS n_vetoed = ROW_COUNT;
    INSERT INTO linkage_history (linkage_id, event, cluster_id, reason)
    VALUES (id, 'rejected', its_cluster_id, reason);
    UPDATE nights n SET revision = DEFAULT
    WHERE (n.station, n.night) IN (
        SELECT o.station, o.night
        FROM cluster_members m, observation_by_id(m.observation_id, m.lunation) o
        WHERE m.cluster_id = its_cluster_id);
    DELETE FROM linkages l WHERE l.linkage_id = id;
    RETURN n_vetoed;
END $$;

COMMENT ON FUNCTION reject_linkage IS
    'Deletes a linkage, records why, and keeps later runs from making it again. Returns the number '
    'of observations that it frees, which the next run searches anew.';

REVOKE EXECUTE ON FUNCTION reject_linkage FROM PUBLIC;
