-- Lines of a file that added no observation.

CREATE TABLE rejects (
    file_id integer NOT NULL REFERENCES files,
    line_number bigint NOT NULL,
    reason text NOT NULL,
    line text NOT NULL,
    observation jsonb
);

COMMENT ON TABLE rejects IS 'Lines that could not be stored.';
COMMENT ON COLUMN rejects.file_id IS 'The file.';
COMMENT ON COLUMN rejects.line_number IS 'Line (or row) of the file, counted from 1.';
COMMENT ON COLUMN rejects.reason IS 'What is wrong with it.';
COMMENT ON COLUMN rejects.line IS 'Its text, up to 1,000 characters.';
COMMENT ON COLUMN rejects.observation IS
    'Its values, if only an unknown station stands in the way and no later version has replaced it. '
    '`ingest --retry` stores them.';

CREATE INDEX rejects_file ON rejects (file_id, line_number);

CREATE TABLE repeats (
    file_id integer NOT NULL REFERENCES files,
    first_observation_id bigint NOT NULL,
    last_observation_id bigint NOT NULL
);

COMMENT ON TABLE repeats IS
    'Runs of observations that a file held, but that an earlier file had brought already.';
COMMENT ON COLUMN repeats.file_id IS 'The later file.';
COMMENT ON COLUMN repeats.first_observation_id IS 'The first observation of the run.';
COMMENT ON COLUMN repeats.last_observation_id IS 'The last observation of the run.';

CREATE INDEX repeats_file ON repeats (file_id);
