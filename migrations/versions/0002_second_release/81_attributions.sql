CREATE TABLE lapsed_attributions (
    tracklet_id bigint PRIMARY KEY,
    lunation integer NOT NULL
);

COMMENT ON TABLE lapsed_attributions IS
    'Tracklets that link --unknown-only may have left out under an earlier catalogue. Once the '
    'new one is matched, the nights of those that it does not name are searched again.';
COMMENT ON COLUMN lapsed_attributions.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN lapsed_attributions.lunation IS 'Lunation of the tracklet.';
