CREATE TABLE submitted_links (
    link_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    submission_id integer NOT NULL REFERENCES submissions ON DELETE CASCADE,
    link text NOT NULL,
    linkage_id bigint,
    designations text[] NOT NULL,
    probability real,
    status text NOT NULL DEFAULT 'sent' CHECK (status IN ('sent', 'taken', 'refused', 'returned')),
    designation text COLLATE "C",
    has_left boolean NOT NULL DEFAULT false,
    reason text,
    decided_by text,
    decided_at timestamptz,
    UNIQUE (submission_id, linkage_id)
);

COMMENT ON TABLE submitted_links IS
    'Each link of each batch of identifications, and what the MPC has made of it.';
COMMENT ON COLUMN submitted_links.link_id IS 'Our number for the link.';
COMMENT ON COLUMN submitted_links.submission_id IS 'Its batch.';
COMMENT ON COLUMN submitted_links.link IS 'Its key in the batch''s JSON, such as link_0.';
COMMENT ON COLUMN submitted_links.linkage_id IS
    'The linkage or candidate whose tracklets it named. NULL: it joins two catalogue objects.';
COMMENT ON COLUMN submitted_links.designations IS 'The packed designations that it named.';
COMMENT ON COLUMN submitted_links.probability IS
    'If it came from proposed_identifications, its probability there.';
COMMENT ON COLUMN submitted_links.status IS
    'sent: nothing is known yet; taken by the MPC; refused; or returned: it was taken, and its '
    'tracklets are back in the ITF.';
COMMENT ON COLUMN submitted_links.designation IS
    'The packed designation under which the MPC took it. NULL: that is not known.';
COMMENT ON COLUMN submitted_links.has_left IS 'Whether its tracklets have left the ITF.';
COMMENT ON COLUMN submitted_links.reason IS 'What shows its status, or an analyst''s words.';
COMMENT ON COLUMN submitted_links.decided_by IS
    'The analyst who recorded its status. NULL: a snapshot, the replica or the catalogue showed it.';
COMMENT ON COLUMN submitted_links.decided_at IS 'When its status was recorded.';

CREATE INDEX submitted_links_designations ON submitted_links USING gin (designations);

CREATE TABLE departures (
    observation_id bigint PRIMARY KEY,
    reason text NOT NULL CHECK (reason IN ('left', 'identified')),
    designation text COLLATE "C",
    is_kept boolean NOT NULL DEFAULT false
);

COMMENT ON TABLE departures IS 'The observations of submitted links that have left the ITF.';
COMMENT ON COLUMN departures.observation_id IS 'The observation.';
COMMENT ON COLUMN departures.reason IS
    'left: a snapshot no longer has it. identified: the replica has it outside the ITF.';
COMMENT ON COLUMN departures.designation IS 'The packed designation that the replica gives it.';
COMMENT ON COLUMN departures.is_kept IS
    'Whether it is in play only because a linkage holds it and the MPC took its link.';

CREATE INDEX submitted_observations_id ON submitted_observations (observation_id);

ALTER TABLE linkage_history DROP CONSTRAINT linkage_history_event_check,
    ADD CONSTRAINT linkage_history_event_check
        CHECK (event IN ('created', 'extended', 'revised', 'merged', 'split', 'retracted', 'rejected',
                         'taken', 'refused', 'returned'));

COMMENT ON COLUMN linkage_history.run_id IS 'The run that did it. NULL: an analyst or the MPC did.';
COMMENT ON COLUMN linkage_history.event IS
    'created; extended (it only gained observations); revised (it lost some); merged into '
    'another; split off from another; retracted by a run; rejected by an analyst; or its '
    'link was taken, refused or returned to the ITF by the MPC.';
COMMENT ON COLUMN linkage_history.cluster_id IS
    'Its cluster after the event, or its last one if the event ended it. NULL for what the MPC did.';

-- A batch has always listed its links in the order of their linkages.
INSERT INTO submitted_links (submission_id, link, linkage_id, designations)
SELECT submission_id, link, linkage_id,
       ARRAY(SELECT json_array_elements_text(document -> 'links' -> link -> 'designations'))
FROM (SELECT submission_id, linkage_id,
             'link_' || row_number() OVER (PARTITION BY submission_id ORDER BY linkage_id) - 1 AS link
      FROM submitted_observations GROUP BY submission_id, linkage_id) AS sent
JOIN submissions USING (submission_id)
WHERE kind = 'identifications' ORDER BY submission_id, linkage_id;

INSERT INTO departures (observation_id, reason)
SELECT observation_id, reason FROM set_aside
WHERE reason = 'identified' AND observation_id IN (
    SELECT observation_id
    FROM submitted_observations JOIN submitted_links USING (submission_id, linkage_id));
