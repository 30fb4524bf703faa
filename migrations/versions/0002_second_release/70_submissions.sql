ALTER TABLE submissions ADD COLUMN pending boolean NOT NULL DEFAULT false;

COMMENT ON COLUMN submissions.pending IS
    'Whether its file is yet to be written. The next export writes it.';

ALTER TABLE submissions
    ADD COLUMN kind text NOT NULL DEFAULT 'identifications'
        CHECK (kind IN ('identifications', 'observations'));
ALTER TABLE submitted_observations ADD COLUMN trksub text;

COMMENT ON TABLE submissions IS
    'Each batch that was exported for the MPC. Delete a row to export what it holds again.';
COMMENT ON COLUMN submissions.document IS
    'Identifications: the JSON, exactly as it was written. Observations: the format, and the '
    'SHA-256 of the text.';
COMMENT ON COLUMN submissions.kind IS 'identifications (JSON) or observations (ADES).';
COMMENT ON TABLE submitted_observations IS
    'The observations in each batch. A linkage that holds one of them is not identified again. '
    'They are known by station, time and place, so this holds even if their file is read anew.';
COMMENT ON COLUMN submitted_observations.trksub IS
    'In a batch of observations, the tracklet''s name there, by which identifications call it.';
