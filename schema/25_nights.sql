-- What has changed, and which observations take no part in linking.

CREATE SEQUENCE revisions;

CREATE TABLE nights (
    station text NOT NULL REFERENCES stations,
    night integer NOT NULL,
    lunation integer NOT NULL,
    n_observations bigint NOT NULL,
    revision bigint NOT NULL DEFAULT nextval('revisions'),
    tracklets_formed boolean NOT NULL DEFAULT false,
    n_tracklets bigint NOT NULL DEFAULT 0,
    n_live bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (station, night)
);

COMMENT ON TABLE nights IS 'Each night of each station. Jobs find their work here.';
COMMENT ON COLUMN nights.station IS 'Observatory code.';
COMMENT ON COLUMN nights.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN nights.lunation IS 'Lunation of the night.';
COMMENT ON COLUMN nights.n_observations IS 'Number of stored observations.';
COMMENT ON COLUMN nights.n_tracklets IS 'Number of its tracklets, as they were last formed.';
COMMENT ON COLUMN nights.n_live IS
    'Number of its observations that are in play or stationary, when tracklets were last formed.';
COMMENT ON COLUMN nights.revision IS
    'Rises whenever the night''s observations change. A run links the nights above the last '
    'run''s revision.';
COMMENT ON COLUMN nights.tracklets_formed IS 'Whether tracklets reflect the latest change.';

CREATE TABLE set_aside (
    observation_id bigint PRIMARY KEY,
    reason text NOT NULL
        CHECK (reason IN ('stationary', 'withdrawn', 'replaced', 'deleted', 'identified',
                          'negative', 'unreliable', 'left')),
    successor_id bigint
);

COMMENT ON TABLE set_aside IS
    'Observations that stay stored but are in no tracklet and no linkage.';
COMMENT ON COLUMN set_aside.observation_id IS 'The observation.';
COMMENT ON COLUMN set_aside.reason IS
    'stationary: seen in the same place on another night. withdrawn: its file was withdrawn. '
    'replaced: a later version of its file covers it. '
    'negative: it is fainter than in the template. '
    'unreliable: its score is below the min_reliability of a file that holds it. '
    'left: the latest snapshot of its source no longer has it. '
    'deleted, identified: it has left the MPC''s Isolated Tracklet File.';
COMMENT ON COLUMN set_aside.successor_id IS
    'The observation that took its place, in a corrected or restored file. NULL: none is known.';

CREATE INDEX set_aside_successor ON set_aside (successor_id) WHERE successor_id IS NOT NULL;

CREATE TABLE flagged_nights (
    station text NOT NULL,
    night integer NOT NULL,
    revision bigint NOT NULL,
    earlier_revision bigint NOT NULL,
    last_tracklet_id bigint NOT NULL,
    PRIMARY KEY (station, night)
);

COMMENT ON TABLE flagged_nights IS
    'Private: nights whose latest change only set stationary sources aside. The next run need not '
    'search them again.';
COMMENT ON COLUMN flagged_nights.station IS 'The station.';
COMMENT ON COLUMN flagged_nights.night IS 'The night.';
COMMENT ON COLUMN flagged_nights.revision IS 'That change. The row lapses if the night has a later one.';
COMMENT ON COLUMN flagged_nights.earlier_revision IS 'The night''s last change of any other kind.';
COMMENT ON COLUMN flagged_nights.last_tracklet_id IS 'The last id that had been given before the flags.';
