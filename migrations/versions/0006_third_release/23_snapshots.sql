CREATE TABLE snapshots (
    snapshot_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    file_id integer NOT NULL REFERENCES files
);

COMMENT ON TABLE snapshots IS 'Sources that are published whole, and read by `ingest --snapshot`.';
COMMENT ON COLUMN snapshots.snapshot_id IS 'Our number for the source.';
COMMENT ON COLUMN snapshots.name IS 'The name that it was given.';
COMMENT ON COLUMN snapshots.file_id IS
    'The file that is the whole of it now. In file_contents it holds all its observations.';

CREATE TABLE snapshot_rows (
    digest bigint NOT NULL,
    observation_id bigint NOT NULL,
    snapshot_id integer NOT NULL,
    PRIMARY KEY (snapshot_id, digest)
);

COMMENT ON TABLE snapshot_rows IS
    'Private: the rows of each source''s latest snapshot. The next is compared against them.';
COMMENT ON COLUMN snapshot_rows.digest IS 'Hash of the values that were read.';
COMMENT ON COLUMN snapshot_rows.observation_id IS 'The observation that the row is.';
COMMENT ON COLUMN snapshot_rows.snapshot_id IS 'The source.';

ALTER TABLE set_aside
    DROP CONSTRAINT set_aside_reason_check,
    ADD CONSTRAINT set_aside_reason_check
        CHECK (reason IN ('stationary', 'withdrawn', 'replaced', 'deleted', 'identified',
                          'negative', 'unreliable', 'left'));

COMMENT ON COLUMN set_aside.reason IS
    'stationary: seen in the same place on another night. withdrawn: its file was withdrawn. '
    'replaced: a later version of its file covers it. '
    'negative: it is fainter than in the template. '
    'unreliable: its score is below the min_reliability of a file that holds it. '
    'left: the latest snapshot of its source no longer has it. '
    'deleted, identified: it has left the MPC''s Isolated Tracklet File.';
