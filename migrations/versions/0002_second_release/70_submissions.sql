ALTER TABLE submissions ADD COLUMN pending boolean NOT NULL DEFAULT false;

COMMENT ON COLUMN submissions.pending IS
    'Whether its file is yet to be written. The next export writes it.';
