CREATE TABLE former_contents (
    file_id integer PRIMARY KEY REFERENCES files,
    observation_ids int8multirange NOT NULL
);

COMMENT ON TABLE former_contents IS
    'Private: the observations that left play when each file was withdrawn or replaced. A later '
    'version is searched for their corrections.';
COMMENT ON COLUMN former_contents.file_id IS 'The file.';
COMMENT ON COLUMN former_contents.observation_ids IS 'Those observations, as ranges.';

COMMENT ON COLUMN rejects.observation IS
    'Its values, if only an unknown station stands in the way and no later version has replaced it. '
    '`ingest --retry` stores them.';

INSERT INTO former_contents
SELECT file_id, range_agg(int8range(observation_id, observation_id, '[]'))
FROM set_aside JOIN observations USING (observation_id)
WHERE reason IN ('withdrawn', 'replaced') GROUP BY file_id;
