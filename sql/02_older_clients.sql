-- A client checks the schema's revision when it opens the database, and may stay open for months.
-- These triggers keep it from writing by its own release's rules after a later one has upgraded.
-- store/server/migrate.py puts one on each table.

CREATE OR REPLACE FUNCTION refuse_older_client() RETURNS trigger
LANGUAGE plpgsql AS $$
DECLARE
    known text := nullif(current_setting('heliolinc.revision', true), '');
    stored text;
BEGIN
    -- The first two releases state no revision, but each of their sessions sets these three.
    IF known IS NULL AND 3 = (
        SELECT count(*) FROM pg_catalog.pg_settings
        WHERE name IN ('search_path', 'extra_float_digits', 'tcp_keepalives_count')
          AND source = 'session') THEN
        known := '0005';
    END IF;
    IF known IS NULL THEN  -- It is someone's own SQL.
        RETURN NULL;
    END IF;
    SELECT version_num INTO stored FROM heliolinc.alembic_version;
    IF known < stored THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = format(
            'this database now has schema revision %s, newer than this heliolinc-db knows, and '
            'was left untouched: upgrade heliolinc-db, and start this program again', stored);
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION refuse_older_client IS
    'Private: a trigger that refuses the writes of a heliolinc-db that is older than the schema.';
