-- A linkage points to an accepted cluster, and `memberships` has that cluster's members.
-- Triggers on whole statements hold this. Foreign keys would cost a query for each row.

CREATE OR REPLACE FUNCTION follow_linkages() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = heliolinc, pg_temp
SET jit = off SET enable_seqscan = off AS $$
DECLARE
    -- Each linkage that changed, with its cluster before and after; NULL where it has none.
    ids bigint[];
    befores bigint[];
    afters bigint[];
    unfit bigint;
BEGIN
    IF TG_RELID <> 'linkages'::regclass THEN  -- It has its owner's rights, for this table alone.
        RETURN NULL;
    ELSIF TG_OP = 'TRUNCATE' THEN
        DELETE FROM memberships;
    ELSIF TG_OP = 'INSERT' THEN
        SELECT array_agg(linkage_id), array_agg(cluster_id) INTO ids, afters FROM new_rows;
    ELSIF TG_OP = 'DELETE' THEN
        SELECT array_agg(linkage_id), array_agg(cluster_id) INTO ids, befores FROM old_rows;
    ELSE
        SELECT array_agg(linkage_id), array_agg(o.cluster_id), array_agg(n.cluster_id)
        INTO ids, befores, afters
        FROM old_rows o FULL JOIN new_rows n USING (linkage_id)
        WHERE o.cluster_id IS DISTINCT FROM n.cluster_id;
    END IF;

    SELECT id INTO unfit FROM unnest(afters) AS id
    WHERE id IS NOT NULL AND (
        NOT EXISTS (SELECT FROM cluster_members WHERE cluster_id = id OFFSET 0)
        OR EXISTS (SELECT FROM clusters WHERE cluster_id = id AND NOT accepted OFFSET 0));
    IF FOUND THEN
        RAISE foreign_key_violation USING MESSAGE = format(
            'a linkage must point to an accepted cluster, and %s is none', unfit);
    END IF;

    DELETE FROM memberships WHERE observation_id = ANY (ARRAY(
        SELECT m.observation_id FROM unnest(ids, befores, afters) AS l (id, before, after),
        LATERAL (SELECT observation_id FROM cluster_members WHERE cluster_id = before OFFSET 0) m
        WHERE NOT EXISTS (SELECT FROM cluster_members
                          WHERE (cluster_id, observation_id) = (after, m.observation_id) OFFSET 0)));
    INSERT INTO memberships
    SELECT m.observation_id, id, m.lunation FROM unnest(ids, befores, afters) AS l (id, before, after),
    LATERAL (SELECT observation_id, lunation FROM cluster_members WHERE cluster_id = after OFFSET 0) m
    WHERE before IS NULL OR NOT EXISTS (
        SELECT FROM cluster_members
        WHERE (cluster_id, observation_id) = (before, m.observation_id) OFFSET 0)
    ORDER BY m.observation_id;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION follow_linkages IS
    'Private: a trigger that gives `memberships` the members of each linkage''s cluster.';

CREATE OR REPLACE TRIGGER linkages_inserted AFTER INSERT ON linkages
REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION follow_linkages();
CREATE OR REPLACE TRIGGER linkages_updated AFTER UPDATE ON linkages
REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION follow_linkages();
CREATE OR REPLACE TRIGGER linkages_deleted AFTER DELETE ON linkages
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION follow_linkages();
CREATE OR REPLACE TRIGGER linkages_truncated AFTER TRUNCATE ON linkages
EXECUTE FUNCTION follow_linkages();

CREATE OR REPLACE FUNCTION spare_linked_clusters() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    holder bigint := (SELECT min(linkage_id) FROM linkages
                      WHERE cluster_id IN (SELECT cluster_id FROM old_rows));
BEGIN
    IF holder IS NOT NULL THEN
        RAISE foreign_key_violation USING MESSAGE = format(
            'linkage %s needs these rows of %s: use reject_linkage first', holder, TG_TABLE_NAME);
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION spare_linked_clusters IS
    'Private: a trigger that refuses to delete a linkage''s cluster or its members.';

CREATE OR REPLACE TRIGGER linked_stay AFTER DELETE ON clusters
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION spare_linked_clusters();
CREATE OR REPLACE TRIGGER linked_stay AFTER DELETE ON cluster_members
REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION spare_linked_clusters();

CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    RAISE integrity_constraint_violation USING MESSAGE = TG_ARGV[0];
END $$;

COMMENT ON FUNCTION refuse_change IS 'Private: a trigger that fails with the message that it is given.';

CREATE OR REPLACE TRIGGER follows_linkages BEFORE INSERT OR UPDATE OR DELETE ON memberships
WHEN (pg_trigger_depth() = 0)
EXECUTE FUNCTION refuse_change('memberships follows linkages, and takes no changes of its own');
CREATE OR REPLACE TRIGGER never_changes BEFORE UPDATE OF cluster_id, observation_id ON cluster_members
EXECUTE FUNCTION refuse_change('the members of a cluster never change');
