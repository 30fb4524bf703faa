-- What lets a run read in proportion to what is new. It may be emptied: runs refill it.

CREATE TABLE surroundings (
    lunation integer NOT NULL,
    pixel integer NOT NULL,
    crowding real NOT NULL,
    month_days real NOT NULL,
    exposure_density real NOT NULL,
    PRIMARY KEY (lunation, pixel)
);

COMMENT ON TABLE surroundings IS
    'No longer read or written, and safe to empty. It kept the density of unlinked sources, which '
    'runs now measure from what they read.';
COMMENT ON COLUMN surroundings.lunation IS 'The lunation.';
COMMENT ON COLUMN surroundings.pixel IS 'Nested HEALPix pixel, nside 32.';
COMMENT ON COLUMN surroundings.crowding IS 'Unlinked sources in a month, per steradian.';
COMMENT ON COLUMN surroundings.month_days IS 'The length of that month, days.';
COMMENT ON COLUMN surroundings.exposure_density IS
    'Unlinked loose detections in one exposure, per steradian.';

CREATE TABLE forecasts (
    linkage_id bigint PRIMARY KEY REFERENCES orbits ON DELETE CASCADE,
    cluster_id bigint NOT NULL,
    first_mjd_tdb double precision NOT NULL,
    knots double precision[] NOT NULL,
    elements double precision[]
);

COMMENT ON TABLE forecasts IS
    'No longer read or written, and safe to empty. It kept roughly where each linkage would be, which '
    'position_of now tells.';
COMMENT ON COLUMN forecasts.linkage_id IS 'The linkage.';
COMMENT ON COLUMN forecasts.cluster_id IS 'Its cluster.';
COMMENT ON COLUMN forecasts.first_mjd_tdb IS 'Time of the first knot, MJD in TDB.';
COMMENT ON COLUMN forecasts.knots IS
    'Five, 8 days apart: a geocentric unit vector, and how far from the line to the next it may be '
    'seen, in radians; -1 if it is lost, and 2 if it may be anywhere.';
COMMENT ON COLUMN forecasts.elements IS
    'Its five slow equinoctial elements and their error, by which similar orbits are found. NULL '
    'if it has none.';

CREATE TABLE slow_elements (
    linkage_id bigint PRIMARY KEY REFERENCES orbits ON DELETE CASCADE,
    elements double precision[]
);

COMMENT ON TABLE slow_elements IS 'Private: by these, a run finds the linkages with similar orbits.';
COMMENT ON COLUMN slow_elements.linkage_id IS 'The linkage.';
COMMENT ON COLUMN slow_elements.elements IS
    'Its five slow equinoctial elements, and their error. NULL if it has none.';
