COMMENT ON TABLE forecasts IS
    'No longer read or written, and safe to empty. It kept roughly where each linkage would be, which '
    'position_of now tells.';

CREATE TABLE slow_elements (
    linkage_id bigint PRIMARY KEY REFERENCES orbits ON DELETE CASCADE,
    elements double precision[]
);

COMMENT ON TABLE slow_elements IS 'Private: by these, a run finds the linkages with similar orbits.';
COMMENT ON COLUMN slow_elements.linkage_id IS 'The linkage.';
COMMENT ON COLUMN slow_elements.elements IS
    'Its five slow equinoctial elements, and their error. NULL if it has none.';

INSERT INTO slow_elements SELECT linkage_id, elements FROM forecasts;
