ALTER TABLE set_aside
    DROP CONSTRAINT set_aside_reason_check,
    ADD CHECK (reason IN ('stationary', 'withdrawn', 'replaced', 'deleted', 'identified',
                          'negative', 'unreliable')),
    ADD COLUMN successor_id bigint;

COMMENT ON COLUMN set_aside.reason IS
    'stationary: seen in the same place on another night. withdrawn: its file was withdrawn. '
    'replaced: a later version of its file covers it. '
    'negative: it is fainter than in the template. '
    'unreliable: its score is below the min_reliability of a file that holds it. '
    'deleted, identified: it has left the MPC''s Isolated Tracklet File.';
COMMENT ON COLUMN set_aside.successor_id IS
    'The observation that took its place, in a corrected or restored file. NULL: none is known.';

CREATE INDEX set_aside_successor ON set_aside (successor_id) WHERE successor_id IS NOT NULL;
