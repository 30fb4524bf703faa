-- Orbit solutions, of any body. Triggers in sql/08_solutions.sql record those of linkages and
-- candidates.

CREATE SEQUENCE solution_ids;

CREATE TABLE orbit_solutions (
    solution_id bigint PRIMARY KEY DEFAULT nextval('solution_ids'),
    linkage_id bigint,
    candidate_id bigint,
    cluster_id bigint,
    run_id integer,
    catalog_version integer,
    designation text,
    method text NOT NULL,
    force_model text NOT NULL DEFAULT 'gravity',
    epoch_mjd_tdb double precision NOT NULL,
    parameter_names text[] NOT NULL
        DEFAULT '{x_au, y_au, z_au, vx_au_per_day, vy_au_per_day, vz_au_per_day}',
    parameters double precision[],
    covariance double precision[],
    samples double precision[],
    weights double precision[],
    CONSTRAINT orbit_solutions_of_one_body
        CHECK (num_nonnulls(linkage_id, candidate_id, designation) = 1),
    CONSTRAINT orbit_solutions_point_or_samples
        CHECK (num_nonnulls(parameters, samples) > 0 AND (samples IS NULL) = (weights IS NULL)),
    CONSTRAINT orbit_solutions_shapes CHECK (
        cardinality(parameter_names) >= 6
        AND cardinality(parameters) = cardinality(parameter_names)
        AND cardinality(covariance) = cardinality(parameter_names) * cardinality(parameter_names)
        AND cardinality(samples) = cardinality(weights) * cardinality(parameter_names))
) WITH (toast_tuple_target = 8160);  -- The numbers do not compress, and are read together.

COMMENT ON TABLE orbit_solutions IS
    'An orbit of N parameters, for a linkage, a candidate or a catalogue object. It never changes: '
    'a body whose orbit improves gets another.';
COMMENT ON COLUMN orbit_solutions.solution_id IS 'Our number for the solution.';
COMMENT ON COLUMN orbit_solutions.linkage_id IS 'The linkage, as its id was then.';
COMMENT ON COLUMN orbit_solutions.candidate_id IS 'Or the two-night candidate.';
COMMENT ON COLUMN orbit_solutions.cluster_id IS
    'The cluster whose members, less the outliers, it rests on. NULL for the catalogue''s own orbit.';
COMMENT ON COLUMN orbit_solutions.run_id IS 'The run that stored it. NULL for a catalogue object.';
COMMENT ON COLUMN orbit_solutions.catalog_version IS 'The load of the catalogue that it came from.';
COMMENT ON COLUMN orbit_solutions.designation IS 'Packed designation of the catalogue object.';
COMMENT ON COLUMN orbit_solutions.method IS
    'How it was found: least squares, ranging, catalogue, or catalogue and observations.';
COMMENT ON COLUMN orbit_solutions.force_model IS
    'The forces under which it moves. gravity: those of the Sun, the planets and the Moon. '
    'outgassing and drift add the parameters A1, A2 and A3. One that is not fitted is 0.';
COMMENT ON COLUMN orbit_solutions.epoch_mjd_tdb IS 'Epoch, MJD in TDB.';
COMMENT ON COLUMN orbit_solutions.parameter_names IS
    'The N parameters, with their units. The first six are the heliocentric ICRF state.';
COMMENT ON COLUMN orbit_solutions.parameters IS 'Their best values. NULL if it has only samples.';
COMMENT ON COLUMN orbit_solutions.covariance IS
    'Their N x N covariance, in their units. NULL if it has samples, or none is known.';
COMMENT ON COLUMN orbit_solutions.samples IS 'K x N: the parameters of each of K sampled orbits.';
COMMENT ON COLUMN orbit_solutions.weights IS 'Probability of each sample. They add up to 1.';

CREATE UNIQUE INDEX orbit_solutions_catalog ON orbit_solutions (catalog_version, designation)
    WHERE method = 'catalogue';
