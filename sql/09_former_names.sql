-- The second release's two tables of members are kept current, for the programs that read them.
-- heliolinc_db/store/runs/members.py fills them.

CREATE OR REPLACE FUNCTION update_mirror() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = heliolinc, pg_temp SET jit = off AS $$
BEGIN
    -- It has its owner's rights, for this table alone.
    IF TG_RELID = 'cluster_members'::regclass AND EXISTS (TABLE changed) THEN
        DELETE FROM cluster_lists WHERE cluster_id IN (SELECT cluster_id FROM changed);
        DELETE FROM member_lists m
        WHERE NOT EXISTS (SELECT FROM cluster_lists WHERE list_id = m.list_id);
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION update_mirror IS
    'Private: a trigger that deletes from member_lists and cluster_lists as from cluster_members.';

CREATE OR REPLACE TRIGGER mirror_delete AFTER DELETE ON cluster_members
REFERENCING OLD TABLE AS changed EXECUTE FUNCTION update_mirror();
