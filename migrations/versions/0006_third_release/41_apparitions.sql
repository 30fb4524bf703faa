ALTER TABLE work_units DROP CONSTRAINT work_units_kind_check, ADD CONSTRAINT work_units_kind_check
    CHECK (kind IN ('search', 'extend', 'apparitions', 'join', 'reconcile'));

COMMENT ON COLUMN work_units.kind IS
    'search: extend linkages and look for new ones. extend: only the first. apparitions: link '
    'across months and years. join: merge similar orbits. '
    'reconcile: settle overlaps between the units of the wave before.';
