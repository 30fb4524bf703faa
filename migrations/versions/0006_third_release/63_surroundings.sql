-- Runs measure the background from the cells that they read.

COMMENT ON TABLE surroundings IS
    'No longer read or written, and safe to empty. It kept the density of unlinked sources, which '
    'runs now measure from what they read.';
