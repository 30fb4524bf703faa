COMMENT ON COLUMN catalog_sources.format IS 'mpcorb, comets, json, jpl, table or replica.';
