-- Following each submitted link: the MPC takes it, refuses it, or returns its tracklets to the ITF.

CREATE OR REPLACE VIEW link_observations AS
SELECT k.link_id, coalesce(a.successor_id, s.observation_id) AS observation_id, s.station, s.mjd_utc
FROM submitted_links k JOIN submitted_observations s USING (submission_id, linkage_id)
LEFT JOIN set_aside a USING (observation_id);

COMMENT ON VIEW link_observations IS 'The observations of each submitted link, through any corrections.';
CALL copy_column_comments('link_observations', 'submitted_links', 'submitted_observations');

CREATE OR REPLACE FUNCTION linkage_of_link(link integer, linkage bigint) RETURNS bigint
STABLE PARALLEL SAFE
RETURN coalesce(current_linkage_id(linkage), (
    SELECT mode() WITHIN GROUP (ORDER BY m.linkage_id)
    FROM link_observations o JOIN memberships m USING (observation_id) WHERE o.link_id = link));

COMMENT ON FUNCTION linkage_of_link IS
    'Private: the linkage to which a link''s own has led, or else that which holds its observations.';

CREATE OR REPLACE FUNCTION decide_link(id integer, verdict text, packed text, why text, who text)
RETURNS void
BEGIN ATOMIC
    WITH decided AS (
        UPDATE submitted_links k
        SET (status, designation, reason, decided_by, decided_at) = (verdict, packed, why, who, now())
        WHERE k.link_id = id
        RETURNING coalesce(linkage_of_link(id, k.linkage_id), k.linkage_id) AS linkage_id
    )
    INSERT INTO linkage_history (linkage_id, happened_at, event, reason)
    SELECT linkage_id, clock_timestamp(), verdict,
           concat('as ' || unpack_designation(packed) || ': ', why)
    FROM decided WHERE linkage_id IN (SELECT linkage_id FROM linkage_history);  -- No candidate is.
END;

COMMENT ON FUNCTION decide_link IS
    'Private: records the status of a link, in the ledger and in its linkage''s history.';

-- A link is taken once over two thirds of its nights have left, for one object as far as is known.
-- Fewer may have gone in someone else's link.
CREATE OR REPLACE FUNCTION follow_departures(
    gone bigint[], why text, names text[], back bigint[]
) RETURNS TABLE (status text, n_links bigint)
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off AS $$
#variable_conflict use_column
DECLARE
    link record;
    statuses text[];
BEGIN
    DELETE FROM departures WHERE observation_id IN (SELECT unnest(back));
    INSERT INTO departures (observation_id, reason, designation)
    SELECT id, why, max(pack_designation(name)) FROM unnest(gone, names) AS given (id, name)
    WHERE id IN (SELECT observation_id FROM link_observations) GROUP BY id
    ON CONFLICT (observation_id)
    DO UPDATE SET designation = coalesce(excluded.designation, departures.designation);

    FOR link IN
        WITH nights AS (
            SELECT link_id, count(d.reason) = count(*) AS has_left, max(d.designation) AS designation
            FROM link_observations LEFT JOIN departures d USING (observation_id)
            GROUP BY link_id, station, floor(mjd_utc)
        ), usual AS (
            SELECT link_id, mode() WITHIN GROUP (ORDER BY designation) AS given FROM nights GROUP BY 1
        ), counted AS (
            SELECT link_id, given, count(*) AS n_nights,
                   count(*) FILTER (WHERE has_left AND designation = given IS NOT false) AS n_left
            FROM nights JOIN usual USING (link_id) GROUP BY link_id, given
        ), sent_again AS MATERIALIZED (
            SELECT DISTINCT own.link_id
            FROM link_observations own JOIN link_observations later USING (observation_id)
            WHERE later.link_id > own.link_id
        )
        SELECT * FROM submitted_links k JOIN counted USING (link_id)
        WHERE CASE WHEN has_left THEN 3 * n_left < n_nights
                                   OR designation IS NULL AND given IS NOT NULL
                   WHEN 3 * n_left <= 2 * n_nights THEN false
                   -- One that came to nothing is not taken if it was sent again in another form.
                   ELSE status IN ('sent', 'taken') OR link_id NOT IN (TABLE sent_again) END
        ORDER BY link_id
    LOOP
        IF link.has_left AND 3 * link.n_left < link.n_nights THEN
            PERFORM decide_link(link.link_id, 'returned', NULL, 'its tracklets are back in the ITF', NULL);
            statuses := statuses || 'returned'::text;
        ELSIF link.status <> 'taken' OR link.given IS DISTINCT FROM link.designation AND link.given > '' THEN
            PERFORM decide_link(
                link.link_id, 'taken', coalesce(link.given, link.designations[1]),
                format('the tracklets of %s of its %s nights have left the ITF', link.n_left, link.n_nights),
                NULL);
            statuses := statuses || 'taken'::text;
        END IF;
        UPDATE submitted_links SET has_left = 3 * link.n_left >= link.n_nights
        WHERE link_id = link.link_id;
    END LOOP;

    WITH kept AS (
        DELETE FROM set_aside s
        WHERE reason IN ('left', 'identified') AND successor_id IS NULL AND observation_id IN (
            SELECT observation_id FROM departures JOIN memberships USING (observation_id)
            JOIN link_observations USING (observation_id) JOIN submitted_links k USING (link_id)
            WHERE k.status = 'taken')
        RETURNING observation_id
    )
    UPDATE departures SET is_kept = true WHERE observation_id IN (TABLE kept);
    RETURN QUERY SELECT one, count(*) FROM unnest(statuses) AS one GROUP BY one ORDER BY one DESC;
END $$;

COMMENT ON FUNCTION follow_departures IS
    'Private: notes the observations that have left the ITF or come back, and counts the links that '
    'this decides. Those of a taken link are put back in play, for its linkage''s orbit.';

CREATE OR REPLACE FUNCTION release_departures() RETURNS void
LANGUAGE sql SET search_path = heliolinc, pg_temp SET jit = off AS $$
    WITH released AS (
        UPDATE departures SET is_kept = false
        WHERE observation_id IN (
            SELECT observation_id FROM departures WHERE is_kept
            EXCEPT SELECT observation_id FROM link_observations JOIN submitted_links USING (link_id)
                   JOIN memberships USING (observation_id) WHERE status = 'taken')
        RETURNING observation_id, reason
    ), put_aside AS (
        INSERT INTO set_aside AS s (observation_id, reason) TABLE released
        ON CONFLICT (observation_id) DO UPDATE SET reason = excluded.reason WHERE is_held(s.reason)
    )
    SELECT note_change(range_agg(int8range(observation_id, observation_id, '[]'))) FROM released;
$$;

COMMENT ON FUNCTION release_departures IS
    'Private: sets aside the kept observations that are in no linkage or no taken link any more.';

-- A link that rested on a linkage's name cannot be shown to be taken by that name.
CREATE OR REPLACE FUNCTION follow_catalog() RETURNS bigint
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off AS $$
DECLARE
    link record;
    n_links bigint := 0;
BEGIN
    FOR link IN
        WITH open AS MATERIALIZED (
            SELECT k.* FROM submitted_links k JOIN submissions USING (submission_id)
            WHERE exported_at < (SELECT max(loaded_at) FROM catalog_versions) AND CASE k.status
                WHEN 'taken' THEN NOT EXISTS (SELECT FROM mpc_orbits o WHERE o.designation = k.designation)
                WHEN 'sent' THEN k.designations = '{}' OR k.probability IS NOT NULL END
        )
        SELECT link_id, l.known_object AS name, 'its orbit is in the catalogue' AS why
        FROM open k JOIN linkages l ON l.linkage_id = linkage_of_link(k.link_id, k.linkage_id)
        JOIN linkage_matches m ON m.linkage_id = l.linkage_id
        WHERE m.rival IS NULL AND unpack_designation(l.known_object) IS NOT NULL
          AND l.known_object COLLATE "C" IS DISTINCT FROM k.designation
        UNION ALL
        SELECT link_id, min(o.designation) COLLATE "default", 'the catalogue lists only one of the two now'
        FROM open k JOIN mpc_orbits o ON o.designation = ANY (k.designations)
        WHERE k.linkage_id IS NULL AND k.status = 'sent' GROUP BY link_id HAVING count(*) = 1
        ORDER BY 1
    LOOP
        PERFORM decide_link(link.link_id, 'taken', link.name, link.why, NULL);
        n_links := n_links + 1;
    END LOOP;
    RETURN n_links;
END $$;

COMMENT ON FUNCTION follow_catalog IS
    'Private: records and counts the links that a catalogue, loaded since their export, shows taken.';

CREATE OR REPLACE FUNCTION record_answer(
    target text, verdict text, reason text, designation text DEFAULT NULL,
    submission_id integer DEFAULT NULL, made_by text DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    id CONSTANT bigint := CASE WHEN target ~ '^[0-9]{1,18}$' THEN target::bigint END;
    packed CONSTANT text := CASE WHEN unpack_designation(designation) IS NOT NULL THEN designation
                                 ELSE pack_designation(designation) END;
    link submitted_links;
    problem text;
BEGIN
    SELECT k.* INTO link FROM submitted_links k
    WHERE k.submission_id = submission_id IS NOT false AND CASE
        WHEN id IS NULL THEN k.designations && ARRAY[target, pack_designation(target)]
        ELSE id = k.linkage_id OR current_linkage_id(id) = linkage_of_link(k.link_id, k.linkage_id) END
    ORDER BY k.link_id DESC LIMIT 1 FOR UPDATE;
    problem := CASE
        WHEN coalesce(reason, '') !~ '\S' THEN 'the MPC''s answer needs a reason'
        WHEN link.link_id IS NULL
            THEN concat('no link of ', CASE WHEN id IS NOT NULL THEN 'linkage ' END, target,
                        ' was exported', ' in submission ' || submission_id)
        WHEN designation IS NOT NULL AND packed IS NULL
            THEN format('%L is no designation of the MPC''s', designation)
        WHEN verdict = 'refused' AND link.has_left
            THEN format('the MPC took that link: %s', link.reason) END;
    IF problem IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = problem;
    END IF;
    PERFORM decide_link(
        link.link_id, verdict,
        CASE WHEN verdict = 'taken' THEN coalesce(packed, link.designation, link.designations[1]) END,
        reason, coalesce(made_by, session_user));
    RETURN link.link_id;
END $$;

COMMENT ON FUNCTION record_answer IS
    'Private: checks and records what the MPC said of a link. Use the functions that call it.';

CREATE OR REPLACE FUNCTION record_refusal(
    linkage_id bigint, reason text, submission_id integer DEFAULT NULL)
RETURNS integer RETURN record_answer(linkage_id::text, 'refused', reason, NULL, submission_id);

COMMENT ON FUNCTION record_refusal(bigint, text, integer) IS
    'Records that the MPC refused the latest link of a linkage or candidate. Returns its link_id.';

CREATE OR REPLACE FUNCTION record_refusal(
    designation text, reason text, submission_id integer DEFAULT NULL)
RETURNS integer RETURN record_answer(designation, 'refused', reason, NULL, submission_id);

COMMENT ON FUNCTION record_refusal(text, text, integer) IS
    'The same for the latest link that named a designation.';

CREATE OR REPLACE FUNCTION record_acceptance(
    linkage_id bigint, designation text, reason text DEFAULT 'the MPC said so',
    submission_id integer DEFAULT NULL)
RETURNS integer RETURN record_answer(linkage_id::text, 'taken', reason, designation, submission_id);

COMMENT ON FUNCTION record_acceptance IS
    'Records that the MPC took the latest link of a linkage or candidate, under a designation that '
    'may be packed or NULL. Returns its link_id.';
