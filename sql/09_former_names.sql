-- The second release's two tables of members are kept current, for the programs that read them.

CREATE OR REPLACE FUNCTION update_mirror() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = heliolinc, pg_temp SET jit = off AS $$
BEGIN
    IF TG_RELID <> 'cluster_members'::regclass THEN  -- It has its owner's rights, for this table alone.
        RETURN NULL;
    ELSIF TG_OP = 'DELETE' THEN
        IF EXISTS (TABLE changed) THEN
            DELETE FROM cluster_lists WHERE cluster_id IN (SELECT cluster_id FROM changed);
            DELETE FROM member_lists m
            WHERE NOT EXISTS (SELECT FROM cluster_lists WHERE list_id = m.list_id);
        END IF;
        RETURN NULL;
    END IF;
    WITH numbered AS (
        SELECT *, cluster_id * 1024 + place / 64 AS list_id, place % 64 AS slot
        FROM (SELECT *, row_number() OVER (PARTITION BY cluster_id ORDER BY observation_id)::integer - 1
                        AS place
              FROM changed) AS members
    ), lists AS (
        INSERT INTO member_lists SELECT list_id, observation_id, tracklet_id, lunation, slot FROM numbered
    )
    INSERT INTO cluster_lists
    SELECT cluster_id, list_id, bit_or(1::bigint << slot), bit_or(outlier::integer::bigint << slot),
           array_agg(coalesce(residual_ra_arcsec, 'NaN') ORDER BY slot),
           array_agg(coalesce(residual_dec_arcsec, 'NaN') ORDER BY slot)
    FROM numbered GROUP BY cluster_id, list_id;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION update_mirror IS
    'Private: a trigger that repeats cluster_members in member_lists and cluster_lists.';

CREATE OR REPLACE TRIGGER mirror_insert AFTER INSERT ON cluster_members
REFERENCING NEW TABLE AS changed EXECUTE FUNCTION update_mirror();
CREATE OR REPLACE TRIGGER mirror_delete AFTER DELETE ON cluster_members
REFERENCING OLD TABLE AS changed EXECUTE FUNCTION update_mirror();
