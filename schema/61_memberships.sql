-- Which linkage holds each observation now. Triggers in sql/07_memberships.sql keep it.

CREATE TABLE memberships (
    observation_id bigint PRIMARY KEY,
    linkage_id bigint NOT NULL,
    lunation integer NOT NULL
);

COMMENT ON TABLE memberships IS
    'The linkage that holds each linked observation, outliers included. Its key keeps an '
    'observation out of two linkages. It follows `linkages`, and takes no changes of its own.';
COMMENT ON COLUMN memberships.observation_id IS 'The observation.';
COMMENT ON COLUMN memberships.linkage_id IS 'The linkage.';
COMMENT ON COLUMN memberships.lunation IS 'Lunation of the observation.';
