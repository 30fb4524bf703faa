ALTER TABLE tracklets ADD COLUMN followed boolean NOT NULL DEFAULT false;

COMMENT ON COLUMN tracklets.followed IS
    'Whether we followed it, moving, through five or more exposures. Like a named one, it is '
    'linked whole or not at all.';
