CREATE TABLE edits (
    edit_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    action text NOT NULL CHECK (action IN ('add', 'remove', 'join', 'split', 'check', 'undo')),
    linkage_id bigint NOT NULL,
    other_linkage_id bigint,
    observation_ids bigint[] NOT NULL,
    undoes_edit_id integer REFERENCES edits,
    forced boolean NOT NULL,
    reason text NOT NULL,
    made_by text NOT NULL,
    made_at timestamptz NOT NULL DEFAULT now(),
    status text NOT NULL DEFAULT 'pending'
        CHECK (status IN ('pending', 'applied', 'refused', 'undone')),
    outcome text,
    run_id integer REFERENCES runs,
    CHECK ((action = 'undo') = (undoes_edit_id IS NOT NULL))
);

COMMENT ON TABLE edits IS
    'Each change that an analyst has asked of a linkage, with who asked, why, and what came of it.';
COMMENT ON COLUMN edits.edit_id IS 'Our number for the edit.';
COMMENT ON COLUMN edits.action IS
    'add or remove observations; join another linkage; split observations off as a linkage of '
    'their own; check, which marks it as looked at; or undo an earlier edit.';
COMMENT ON COLUMN edits.linkage_id IS 'The linkage that was edited.';
COMMENT ON COLUMN edits.other_linkage_id IS 'The linkage that was joined to it, or split from it.';
COMMENT ON COLUMN edits.observation_ids IS 'The observations that were added, removed or moved.';
COMMENT ON COLUMN edits.undoes_edit_id IS 'For an undo, the edit that it undoes.';
COMMENT ON COLUMN edits.forced IS 'Whether it was to be made even if the orbit does not fit.';
COMMENT ON COLUMN edits.reason IS 'Why, in the analyst''s words.';
COMMENT ON COLUMN edits.made_by IS 'Who asked: a name that was given, or else the database role.';
COMMENT ON COLUMN edits.made_at IS 'When.';
COMMENT ON COLUMN edits.status IS
    'pending until its orbit has been fitted; then applied or refused; undone by a later edit.';
COMMENT ON COLUMN edits.outcome IS 'The fit that it led to, or the cause of its refusal.';
COMMENT ON COLUMN edits.run_id IS 'The run that applied it.';
