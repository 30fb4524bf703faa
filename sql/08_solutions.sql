-- A row of `orbits` or `two_night_samples` that brings no solution of its own is recorded as one.
-- A table that was empty when it was last analysed would be scanned for each row, were scans allowed.

CREATE OR REPLACE FUNCTION record_solutions() RETURNS trigger
LANGUAGE plpgsql SET search_path = heliolinc, pg_temp SET jit = off SET enable_seqscan = off AS $$
BEGIN
    IF TG_TABLE_NAME = 'orbits' THEN
        INSERT INTO orbit_solutions (solution_id, linkage_id, cluster_id, run_id, method,
                                     epoch_mjd_tdb, parameters, covariance)
        SELECT solution_id, linkage_id, cluster_id, updated_run_id, 'least squares',
               epoch_mjd_tdb, state, covariance
        FROM new_rows n, LATERAL (SELECT cluster_id, updated_run_id FROM linkages
                                  WHERE linkage_id = n.linkage_id OFFSET 0) l
        ON CONFLICT (solution_id) DO NOTHING;
    ELSE
        INSERT INTO orbit_solutions (solution_id, candidate_id, cluster_id, run_id, method,
                                     epoch_mjd_tdb, samples, weights)
        SELECT solution_id, candidate_id, cluster_id, updated_run_id, 'ranging',
               epoch_mjd_tdb, state, weight
        FROM new_rows n, LATERAL (SELECT cluster_id, updated_run_id FROM two_night_candidates
                                  WHERE candidate_id = n.candidate_id OFFSET 0) c
        ON CONFLICT (solution_id) DO NOTHING;
    END IF;
    RETURN NULL;
END $$;

COMMENT ON FUNCTION record_solutions IS
    'Private: a trigger that records the orbits of linkages and candidates in orbit_solutions.';

CREATE OR REPLACE TRIGGER solutions_recorded AFTER INSERT ON orbits
REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION record_solutions();
CREATE OR REPLACE TRIGGER solutions_recorded AFTER INSERT ON two_night_samples
REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION record_solutions();

CREATE OR REPLACE TRIGGER never_changes BEFORE UPDATE ON orbit_solutions
EXECUTE FUNCTION refuse_change('an orbit solution never changes: insert another');
