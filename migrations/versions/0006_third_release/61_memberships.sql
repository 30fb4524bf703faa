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

-- Nothing enforced the key before. If two linkages do share an observation, the surer holds it here.
INSERT INTO memberships
SELECT DISTINCT ON (observation_id) observation_id, linkage_id, lunation
FROM linkages JOIN cluster_members USING (cluster_id) ORDER BY observation_id, chance, linkage_id;

ANALYZE memberships;

CREATE UNIQUE INDEX runs_one_unfinished ON runs (status) WHERE status = 'running';
