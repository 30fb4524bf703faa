-- What has been read from sources that are published whole.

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
