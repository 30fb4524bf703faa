-- Each run of the linker: its settings, its hypotheses and its work.

CREATE TABLE runs (
    run_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    status text NOT NULL DEFAULT 'running'
        CHECK (status IN ('running', 'complete', 'abandoned')),
    preset text NOT NULL,
    parameters jsonb NOT NULL,
    code_version text NOT NULL,
    after_revision bigint NOT NULL,
    revision bigint NOT NULL,
    started_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);

COMMENT ON TABLE runs IS
    'One run of `link`. Its results reach `linkages` all at once, when it completes.';
COMMENT ON COLUMN runs.run_id IS 'Our number for the run.';
COMMENT ON COLUMN runs.status IS
    'running (or interrupted, and to be resumed), complete, or abandoned because data or '
    'settings changed before it was resumed.';
COMMENT ON COLUMN runs.preset IS 'Name of the preset.';
COMMENT ON COLUMN runs.parameters IS 'Every setting that the run used.';
COMMENT ON COLUMN runs.code_version IS 'Release of heliolinc-db, and a digest of its source.';
COMMENT ON COLUMN runs.after_revision IS 'Nights with a higher revision were new to this run.';
COMMENT ON COLUMN runs.revision IS 'The highest revision of any night when the run began.';
COMMENT ON COLUMN runs.started_at IS 'When it began.';
COMMENT ON COLUMN runs.finished_at IS 'When it completed.';

CREATE UNIQUE INDEX runs_one_unfinished ON runs (status) WHERE status = 'running';

CREATE TABLE hypotheses (
    run_id integer NOT NULL REFERENCES runs,
    hypothesis_id integer NOT NULL,
    population text NOT NULL,
    centre text NOT NULL CHECK (centre IN ('sun', 'earth')),
    near_root boolean NOT NULL,
    r_au double precision NOT NULL,
    rdot_au_per_day double precision NOT NULL,
    seeder text,
    PRIMARY KEY (run_id, hypothesis_id)
);

COMMENT ON TABLE hypotheses IS 'The distances and radial velocities that a run assumed.';
COMMENT ON COLUMN hypotheses.run_id IS 'The run.';
COMMENT ON COLUMN hypotheses.hypothesis_id IS
    'Its number within the run; 0 is the reference hypothesis.';
COMMENT ON COLUMN hypotheses.population IS 'The search of the preset to which it belongs.';
COMMENT ON COLUMN hypotheses.centre IS 'The body from which the distance is measured.';
COMMENT ON COLUMN hypotheses.near_root IS
    'Whether the nearer of two points on the line of sight is meant.';
COMMENT ON COLUMN hypotheses.r_au IS 'Distance from the centre at the reference time, au.';
COMMENT ON COLUMN hypotheses.rdot_au_per_day IS 'Its rate of change, au a day.';
COMMENT ON COLUMN hypotheses.seeder IS
    'What was searched under it: tracklets, detections, trails, or tracklets as in the paper. NULL '
    'for the reference hypothesis.';

CREATE TABLE work_units (
    run_id integer NOT NULL REFERENCES runs,
    unit_id integer NOT NULL,
    wave integer NOT NULL,
    kind text NOT NULL CHECK (kind IN ('search', 'extend', 'apparitions', 'join', 'reconcile')),
    first_lunation integer NOT NULL,
    last_lunation integer NOT NULL,
    tile_order integer NOT NULL,
    tile integer NOT NULL,
    since_wave integer NOT NULL,
    finished_at timestamptz,
    seconds real,
    n_observations bigint,
    n_tracklets bigint,
    n_pairs bigint,
    n_fitted bigint,
    along_tracks boolean NOT NULL DEFAULT false,
    pixels integer[],
    margin integer[],
    n_stored_clusters bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (run_id, unit_id)
);

COMMENT ON TABLE work_units IS
    'A run''s pieces of work. Each is committed together with its results.';
COMMENT ON COLUMN work_units.run_id IS 'The run.';
COMMENT ON COLUMN work_units.unit_id IS 'Its number within the run.';
COMMENT ON COLUMN work_units.wave IS
    'Units of one wave are independent, and see the results of earlier waves.';
COMMENT ON COLUMN work_units.kind IS
    'search: extend linkages and look for new ones. extend: only the first. apparitions: link '
    'across months and years. join: merge similar orbits. '
    'reconcile: settle overlaps between the units of the wave before.';
COMMENT ON COLUMN work_units.first_lunation IS 'First lunation of its region.';
COMMENT ON COLUMN work_units.last_lunation IS 'Last lunation of its region.';
COMMENT ON COLUMN work_units.tile_order IS
    'HEALPix order of its part of the sky; -1 for the whole sky.';
COMMENT ON COLUMN work_units.tile IS 'The first nested pixel of that part, at that order.';
COMMENT ON COLUMN work_units.margin IS 'The pixels around that part that it reads too.';
COMMENT ON COLUMN work_units.pixels IS 'All pixels of that part. NULL if it is one, or the whole sky.';
COMMENT ON COLUMN work_units.since_wave IS
    'An extend unit carries the clusters of this wave and later ones.';
COMMENT ON COLUMN work_units.finished_at IS 'When it was committed. NULL: still to do.';
COMMENT ON COLUMN work_units.seconds IS 'Wall time that it took, seconds.';
COMMENT ON COLUMN work_units.n_observations IS 'Observations that it read, margins included.';
COMMENT ON COLUMN work_units.n_tracklets IS
    'New, unlinked tracklets of its region that it searched.';
COMMENT ON COLUMN work_units.n_pairs IS 'Pairs of tracklets that passed the gate.';
COMMENT ON COLUMN work_units.n_fitted IS 'Pairs or clusters that were given an orbit fit.';
COMMENT ON COLUMN work_units.n_stored_clusters IS 'Clusters of its making that are stored now.';
COMMENT ON COLUMN work_units.along_tracks IS
    'Whether it read only the observations along the tracks of the orbits that it carried.';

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

CREATE TABLE clumps (
    run_id integer REFERENCES runs,
    station text NOT NULL,
    night integer NOT NULL,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    n_capped integer NOT NULL,
    cause text NOT NULL CHECK (cause IN ('crowd', 'pairs'))
);

COMMENT ON TABLE clumps IS
    'Places and nights where work was capped.';
COMMENT ON COLUMN clumps.run_id IS 'The run. NULL: met while forming tracklets.';
COMMENT ON COLUMN clumps.station IS 'Observatory code.';
COMMENT ON COLUMN clumps.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN clumps.ra_deg IS 'Mean right ascension, degrees.';
COMMENT ON COLUMN clumps.dec_deg IS 'Mean declination, degrees.';
COMMENT ON COLUMN clumps.n_capped IS 'Number of detections or tracklets that were passed over.';
COMMENT ON COLUMN clumps.cause IS
    'crowd: too dense to be asteroids, so not searched. pairs: unlinked tracklets that had too '
    'many partners in one pass of the search, and were left out of the rest of that pass.';
