-- What `null-run` counted. The scrambled observations and their linkages never enter this database.

CREATE TABLE null_runs (
    null_run_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    finished_at timestamptz NOT NULL DEFAULT now(),
    run_id integer NOT NULL REFERENCES runs,
    first_night integer NOT NULL,
    last_night integer NOT NULL,
    seed bigint NOT NULL,
    shift_deg double precision NOT NULL,
    code_version text NOT NULL,
    n_observations bigint NOT NULL,
    n_linkages bigint NOT NULL,
    sum_chance double precision NOT NULL,
    n_real_linkages bigint NOT NULL,
    real_sum_chance double precision NOT NULL
);

COMMENT ON TABLE null_runs IS 'One link of scrambled nights, in which every linkage is false.';
COMMENT ON COLUMN null_runs.null_run_id IS 'Our number for the null run.';
COMMENT ON COLUMN null_runs.finished_at IS 'When it finished.';
COMMENT ON COLUMN null_runs.run_id IS 'The last real run before it, whose settings it used.';
COMMENT ON COLUMN null_runs.first_night IS
    'First night that was scrambled, as the MJD of its local evening.';
COMMENT ON COLUMN null_runs.last_night IS
    'Last night that was scrambled, as the MJD of its local evening.';
COMMENT ON COLUMN null_runs.seed IS 'Seed of the random numbers.';
COMMENT ON COLUMN null_runs.shift_deg IS
    'The farthest that a night was turned along the ecliptic, degrees.';
COMMENT ON COLUMN null_runs.code_version IS 'Release of heliolinc-db, and a digest of its source.';
COMMENT ON COLUMN null_runs.n_observations IS
    'Number of observations scrambled: those in play and in no secure linkage.';
COMMENT ON COLUMN null_runs.n_linkages IS
    'Number of linkages that they gave. Compare it with real_sum_chance.';
COMMENT ON COLUMN null_runs.sum_chance IS
    'Sum of their `chance`. It is below their number, since `chance` expects real objects.';
COMMENT ON COLUMN null_runs.n_real_linkages IS
    'Number of real linkages with an observation in those lunations, at the time.';
COMMENT ON COLUMN null_runs.real_sum_chance IS
    'Sum of their `chance`: the number that should be impure.';
