-- Which file holds which observation. An observation is live while some file holds it.

CREATE TABLE file_contents (
    file_id integer PRIMARY KEY REFERENCES files,
    observation_ids int8multirange NOT NULL
);

COMMENT ON TABLE file_contents IS
    'The observations that each file in use holds, less those that a later version of it covers.';
COMMENT ON COLUMN file_contents.file_id IS 'The file.';
COMMENT ON COLUMN file_contents.observation_ids IS
    'Its observations, as ranges. Test one with observation_ids @> observation_id.';

CREATE TABLE former_contents (
    file_id integer PRIMARY KEY REFERENCES files,
    observation_ids int8multirange NOT NULL
);

COMMENT ON TABLE former_contents IS
    'Private: the observations that left play when each file was withdrawn or replaced. A later '
    'version is searched for their corrections.';
COMMENT ON COLUMN former_contents.file_id IS 'The file.';
COMMENT ON COLUMN former_contents.observation_ids IS 'Those observations, as ranges.';

CREATE TABLE file_versions (
    path text NOT NULL,
    version integer NOT NULL,
    file_id integer NOT NULL REFERENCES files,
    PRIMARY KEY (path, version)
);

COMMENT ON TABLE file_versions IS 'The files that have stood at each path.';
COMMENT ON COLUMN file_versions.path IS 'Absolute path.';
COMMENT ON COLUMN file_versions.version IS 'Counted from 1. The highest was seen last.';
COMMENT ON COLUMN file_versions.file_id IS 'The file.';

CREATE TABLE copies (
    observation_id bigint NOT NULL,
    file_id integer NOT NULL,
    lunation integer NOT NULL,
    observation jsonb NOT NULL,
    PRIMARY KEY (observation_id, file_id)
);

COMMENT ON TABLE copies IS
    'What each file says of an observation on which files differ. Each value in `observations` '
    'is from the best copy that states it.';
COMMENT ON COLUMN copies.observation_id IS 'The observation.';
COMMENT ON COLUMN copies.file_id IS 'A file that holds it.';
COMMENT ON COLUMN copies.lunation IS 'Lunation of the observation.';
COMMENT ON COLUMN copies.observation IS 'The values that it states, named as in `observations`.';
