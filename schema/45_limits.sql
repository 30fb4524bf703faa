-- Where a cap on the search's work bound.

CREATE TABLE limits_reached (
    run_id integer NOT NULL,
    unit_id integer NOT NULL,
    name text NOT NULL,
    value double precision NOT NULL,
    effect text NOT NULL,
    n_times bigint NOT NULL,
    n_unlinked bigint NOT NULL,
    n_objects double precision,
    PRIMARY KEY (run_id, unit_id, name),
    FOREIGN KEY (run_id, unit_id) REFERENCES work_units
);

COMMENT ON TABLE limits_reached IS 'Each limit of the search that bound in each work unit.';
COMMENT ON COLUMN limits_reached.run_id IS 'The run.';
COMMENT ON COLUMN limits_reached.unit_id IS 'The work unit.';
COMMENT ON COLUMN limits_reached.name IS 'Name of the limit.';
COMMENT ON COLUMN limits_reached.value IS 'Its value, in the unit that `effect` begins with.';
COMMENT ON COLUMN limits_reached.effect IS 'What it counts, and what is left undone past it.';
COMMENT ON COLUMN limits_reached.n_times IS
    'Number of times that it bound: once for each try of an orbit, a tracklet or a cluster.';
COMMENT ON COLUMN limits_reached.n_unlinked IS
    'Number of observations that it bound on and that the unit left unlinked.';
COMMENT ON COLUMN limits_reached.n_objects IS
    'A rough upper estimate of the number of real objects among those observations. NULL for runs '
    'of earlier releases.';

CREATE TABLE limited_observations (
    run_id integer NOT NULL,
    unit_id integer NOT NULL,
    name text NOT NULL,
    night integer NOT NULL,
    observation_ids bigint[] NOT NULL,
    FOREIGN KEY (run_id, unit_id, name) REFERENCES limits_reached
);

COMMENT ON TABLE limited_observations IS
    'The observations that a limit bound on and that stayed unlinked, a night to a row.';
COMMENT ON COLUMN limited_observations.run_id IS 'The run.';
COMMENT ON COLUMN limited_observations.unit_id IS 'The work unit.';
COMMENT ON COLUMN limited_observations.name IS 'Name of the limit.';
COMMENT ON COLUMN limited_observations.night IS
    'MJD of the local evening on which their night began.';
COMMENT ON COLUMN limited_observations.observation_ids IS 'The observations.';

CREATE INDEX limited_observations_night ON limited_observations (night);
