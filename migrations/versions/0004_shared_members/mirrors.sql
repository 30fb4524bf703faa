-- An upgrade that replaces a table keeps the old one up to date if something still depends on it.

CREATE FUNCTION update_mirror() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
DECLARE
    mirror CONSTANT regclass := to_regclass(TG_ARGV[0]);
    source CONSTANT text := TG_ARGV[1];
    chosen CONSTANT text := format('%1$I = ANY (ARRAY(SELECT %1$I FROM changed))', TG_ARGV[2]);
    columns CONSTANT text := TG_ARGV[3];
BEGIN
    IF mirror IS NULL THEN  -- It has been dropped.
        RETURN NULL;
    ELSIF TG_OP = 'INSERT' THEN
        EXECUTE format('INSERT INTO %s (%2$s) SELECT %2$s FROM %3$I WHERE %4$s',
                       mirror, columns, source, chosen);
    ELSE
        EXECUTE format('DELETE FROM %s WHERE %s', mirror, chosen);
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION update_mirror IS
    'A trigger: repeats an insertion or deletion in a table that an upgrade has replaced.';
