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

-- mpc_acceptance asks first whether there is any such observation.
CREATE INDEX set_aside_unsubmittable ON set_aside (observation_id) WHERE reason <> 'stationary';
