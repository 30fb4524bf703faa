-- Extension is planned as a run goes, from the clusters that have yet to meet each region.

CREATE TABLE pending_work (
    run_id integer NOT NULL,
    unit_id integer NOT NULL,
    accepted_cluster_ids bigint[] NOT NULL,
    near_miss_cluster_ids bigint[] NOT NULL,
    PRIMARY KEY (run_id, unit_id),
    FOREIGN KEY (run_id, unit_id) REFERENCES work_units ON DELETE CASCADE
);

COMMENT ON TABLE pending_work IS
    'Private: the clusters that an unfinished extend unit is to carry through its region. The unit '
    'deletes its row as it commits.';
COMMENT ON COLUMN pending_work.run_id IS 'The run.';
COMMENT ON COLUMN pending_work.unit_id IS 'The work unit.';
COMMENT ON COLUMN pending_work.accepted_cluster_ids IS 'The clusters that are to be linkages.';
COMMENT ON COLUMN pending_work.near_miss_cluster_ids IS
    'The rejected clusters that more nights might confirm.';
