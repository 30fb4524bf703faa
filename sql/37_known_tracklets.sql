CREATE OR REPLACE FUNCTION is_known_tracklet(id bigint) RETURNS boolean STABLE PARALLEL SAFE
RETURN (SELECT coalesce(sum(probability), 0) >= 0.99 FROM attributions WHERE tracklet_id = id);

COMMENT ON FUNCTION is_known_tracklet IS
    'Whether a tracklet is some catalogue object at 99%, even if two orbits fit it equally well.';
