-- Asking for an edit. The server cannot fit an orbit, so the edit waits for `edit apply` or `link`.

CREATE OR REPLACE FUNCTION request_edit(
    action text, linkage_id bigint, reason text, force boolean DEFAULT false,
    tracklet_ids bigint[] DEFAULT '{}', observation_ids bigint[] DEFAULT '{}',
    other_linkage_id bigint DEFAULT NULL, undoes_edit_id integer DEFAULT NULL,
    made_by text DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql SET search_path = heliolinc, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    problem text;
    asked integer;
BEGIN
    IF action = 'undo' THEN
        linkage_id := (SELECT e.linkage_id FROM edits e WHERE e.edit_id = undoes_edit_id);
    END IF;
    problem := coalesce(
        CASE WHEN coalesce(reason, '') !~ '\S' THEN 'an edit needs a reason'
             WHEN action = 'undo' AND linkage_id IS NULL
                 THEN format('there is no edit %s', undoes_edit_id)
             WHEN current_linkage_id(linkage_id) IS NULL AND EXISTS (
                      SELECT FROM two_night_candidates c WHERE c.candidate_id = linkage_id)
                 THEN format('%s is a candidate, and only a linkage can be edited', linkage_id)
             WHEN current_linkage_id(linkage_id) IS NULL
                 THEN format('there is no linkage %s', linkage_id)
             WHEN action = 'join' AND current_linkage_id(other_linkage_id) IS NULL
                 THEN format('there is no linkage %s', other_linkage_id)
             WHEN action IN ('add', 'remove', 'split')
                  AND coalesce(cardinality(tracklet_ids || observation_ids), 0) = 0
                 THEN format('name a tracklet or an observation to %s', action) END,
        (SELECT format('there is no tracklet %s', id) FROM unnest(tracklet_ids) AS id
         WHERE NOT EXISTS (SELECT FROM tracklets t WHERE t.tracklet_id = id) LIMIT 1),
        (SELECT format('there is no observation %s', id) FROM unnest(observation_ids) AS id
         WHERE NOT EXISTS (SELECT FROM observations o WHERE o.observation_id = id) LIMIT 1));
    IF problem IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = problem;
    END IF;

    INSERT INTO edits (action, linkage_id, other_linkage_id, undoes_edit_id, forced, reason, made_by,
                       observation_ids)
    VALUES (action, linkage_id, other_linkage_id, undoes_edit_id, coalesce(force, false), reason,
            coalesce(made_by, session_user),
            ARRAY(SELECT unnest(observation_ids) UNION
                  SELECT m.observation_id FROM tracklet_observations m
                  WHERE m.tracklet_id = ANY (tracklet_ids) ORDER BY 1))
    RETURNING edits.edit_id INTO asked;
    RETURN asked;
END $$;

COMMENT ON FUNCTION request_edit IS
    'Private: checks the ids of an edit, and records it as pending. Use the functions that call it.';

CREATE OR REPLACE FUNCTION add_to_linkage(
    linkage_id bigint, reason text, tracklet_ids bigint[] DEFAULT '{}',
    observation_ids bigint[] DEFAULT '{}', force boolean DEFAULT false)
RETURNS integer RETURN request_edit('add', linkage_id, reason, force, tracklet_ids, observation_ids);

COMMENT ON FUNCTION add_to_linkage IS
    'Asks for tracklets or observations to be added to a linkage. Returns the edit''s id.';

CREATE OR REPLACE FUNCTION remove_from_linkage(
    linkage_id bigint, reason text, tracklet_ids bigint[] DEFAULT '{}',
    observation_ids bigint[] DEFAULT '{}', force boolean DEFAULT false)
RETURNS integer
RETURN request_edit('remove', linkage_id, reason, force, tracklet_ids, observation_ids);

COMMENT ON FUNCTION remove_from_linkage IS
    'Asks for tracklets or observations to be taken out of a linkage. Returns the edit''s id.';

CREATE OR REPLACE FUNCTION split_linkage(
    linkage_id bigint, reason text, tracklet_ids bigint[] DEFAULT '{}',
    observation_ids bigint[] DEFAULT '{}', force boolean DEFAULT false)
RETURNS integer
RETURN request_edit('split', linkage_id, reason, force, tracklet_ids, observation_ids);

COMMENT ON FUNCTION split_linkage IS
    'Asks for tracklets or observations of a linkage to become a linkage of their own. Returns the '
    'edit''s id.';

CREATE OR REPLACE FUNCTION join_linkages(
    linkage_id bigint, other_linkage_id bigint, reason text, force boolean DEFAULT false)
RETURNS integer
RETURN request_edit('join', linkage_id, reason, force, other_linkage_id => other_linkage_id);

COMMENT ON FUNCTION join_linkages IS
    'Asks for the second linkage to be merged into the first. Returns the edit''s id.';

CREATE OR REPLACE FUNCTION check_linkage(linkage_id bigint, reason text)
RETURNS integer RETURN request_edit('check', linkage_id, reason);

COMMENT ON FUNCTION check_linkage IS
    'Asks for a linkage to be marked as checked, so that no run takes anything from it. Returns '
    'the edit''s id.';

CREATE OR REPLACE FUNCTION undo_edit(edit_id integer, reason text)
RETURNS integer RETURN request_edit('undo', NULL, reason, undoes_edit_id => edit_id);

COMMENT ON FUNCTION undo_edit IS
    'Asks for the latest edit of a linkage to be undone. Returns the id of that request.';

CREATE OR REPLACE VIEW curated_linkages AS
SELECT current_linkage_id(id) AS linkage_id, bool_or(action = 'check') AS checked,
       bool_or(forced) AS forced, max(edit_id) AS last_edit_id
FROM edits, unnest(ARRAY[linkage_id, other_linkage_id]) AS id
WHERE status = 'applied' AND action <> 'undo' AND current_linkage_id(id) IS NOT NULL
GROUP BY 1;

COMMENT ON VIEW curated_linkages IS
    'The linkages with an edit that stands. A run may add to them, but takes nothing from them.';
COMMENT ON COLUMN curated_linkages.linkage_id IS 'The linkage.';
COMMENT ON COLUMN curated_linkages.checked IS 'Whether an analyst has marked it as checked.';
COMMENT ON COLUMN curated_linkages.forced IS 'Whether any of its edits was forced.';
COMMENT ON COLUMN curated_linkages.last_edit_id IS 'Its latest edit, which is the one to undo.';
