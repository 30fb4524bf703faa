-- The ledger of identifications and observations that were exported for the MPC.

CREATE TABLE submissions (
    submission_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    exported_at timestamptz NOT NULL DEFAULT now(),
    path text,
    document json NOT NULL,
    pending boolean NOT NULL DEFAULT false,
    kind text NOT NULL DEFAULT 'identifications'
        CHECK (kind IN ('identifications', 'observations'))
);

COMMENT ON TABLE submissions IS
    'Each batch that was exported for the MPC. Delete a row to export what it holds again.';
COMMENT ON COLUMN submissions.submission_id IS 'Our number for the batch.';
COMMENT ON COLUMN submissions.exported_at IS 'When it was written.';
COMMENT ON COLUMN submissions.path IS 'The file that was written. NULL: standard output.';
COMMENT ON COLUMN submissions.document IS
    'Identifications: the JSON, exactly as it was written. Observations: the format, and the '
    'SHA-256 of the text.';
COMMENT ON COLUMN submissions.pending IS
    'Whether its file is yet to be written. The next export writes it.';
COMMENT ON COLUMN submissions.kind IS 'identifications (JSON) or observations (ADES).';

CREATE TABLE submitted_observations (
    observation_id bigint NOT NULL,
    healpix bigint NOT NULL,
    mjd_utc double precision NOT NULL,
    linkage_id bigint NOT NULL,
    submission_id integer NOT NULL REFERENCES submissions ON DELETE CASCADE,
    station text NOT NULL,
    trksub text,
    PRIMARY KEY (submission_id, observation_id)
);

COMMENT ON TABLE submitted_observations IS
    'The observations in each batch. A linkage that holds one of them is not identified again. '
    'They are known by station, time and place, so this holds even if their file is read anew.';
COMMENT ON COLUMN submitted_observations.observation_id IS 'The observation.';
COMMENT ON COLUMN submitted_observations.linkage_id IS 'The linkage that held it then.';
COMMENT ON COLUMN submitted_observations.submission_id IS 'The batch.';
COMMENT ON COLUMN submitted_observations.healpix IS 'Its nested HEALPix pixel, nside 32768.';
COMMENT ON COLUMN submitted_observations.mjd_utc IS 'Its time, MJD in UTC.';
COMMENT ON COLUMN submitted_observations.station IS 'Its observatory code.';
COMMENT ON COLUMN submitted_observations.trksub IS
    'In a batch of observations, the tracklet''s name there, by which identifications call it.';

CREATE INDEX submitted_observations_healpix ON submitted_observations (healpix);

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

-- mpc_acceptance asks first whether there is any such observation.
CREATE INDEX set_aside_unsubmittable ON set_aside (observation_id) WHERE reason <> 'stationary';
