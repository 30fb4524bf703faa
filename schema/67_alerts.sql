-- What a person should see now.

CREATE TABLE alerts (
    alert_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id integer NOT NULL REFERENCES runs,
    kind text NOT NULL CHECK (kind IN ('impact', 'close_pass', 'unbound', 'earth_satellite',
                                       'outburst', 'outgassing', 'pha', 'neo', 'withdrawal')),
    linkage_id bigint,
    tracklet_id bigint,
    message text NOT NULL,
    probability double precision CHECK (probability BETWEEN 0 AND 1),
    from_mjd_utc double precision,
    to_mjd_utc double precision,
    distance_km double precision,
    replaces_alert_id bigint UNIQUE REFERENCES alerts ON DELETE SET NULL,
    observation_ids bigint[],
    raised_at timestamptz NOT NULL DEFAULT now(),
    delivered_at timestamptz,
    CONSTRAINT alerts_of_one_body CHECK (num_nonnulls(linkage_id, tracklet_id) = 1)
);

COMMENT ON TABLE alerts IS
    'What a person should see now. `link` raises each once, and again only if it changes much or '
    'the body gets another id. The view current_alerts has those that still matter.';
COMMENT ON COLUMN alerts.alert_id IS 'Our number for the alert, rising with time.';
COMMENT ON COLUMN alerts.run_id IS 'The run that raised it.';
COMMENT ON COLUMN alerts.kind IS
    'impact, close_pass, unbound, earth_satellite, outburst, outgassing, pha, neo, or the '
    'withdrawal of an earlier alert.';
COMMENT ON COLUMN alerts.linkage_id IS
    'The linkage or the two-night candidate, as its id was then. NULL for a tracklet.';
COMMENT ON COLUMN alerts.tracklet_id IS 'Or the unlinked tracklet.';
COMMENT ON COLUMN alerts.message IS 'What was found, in words.';
COMMENT ON COLUMN alerts.probability IS
    'Probability of what it says. NULL for an outburst, outgassing or a withdrawal.';
COMMENT ON COLUMN alerts.from_mjd_utc IS
    'Start of the span of an impact, a pass or the onset of an outburst, MJD in UTC.';
COMMENT ON COLUMN alerts.to_mjd_utc IS 'End of that span, MJD in UTC.';
COMMENT ON COLUMN alerts.distance_km IS
    'Of a pass from the geocentre, or the radius of the place of an impact if that is narrow, km.';
COMMENT ON COLUMN alerts.replaces_alert_id IS 'The earlier alert that it updates or withdraws.';
COMMENT ON COLUMN alerts.observation_ids IS
    'The observations of the tracklet, which outlast its id. NULL for a linkage or a candidate.';
COMMENT ON COLUMN alerts.raised_at IS 'When it was raised.';
COMMENT ON COLUMN alerts.delivered_at IS
    'When the command of `nightly --on-alert` took it. NULL: the next such run delivers it.';

CREATE INDEX alerts_linkage ON alerts (linkage_id);

CREATE TABLE former_neos (linkage_id bigint PRIMARY KEY);

COMMENT ON TABLE former_neos IS
    'Private: the linkages that were NEOs before the database had alerts, and so are not new ones.';
COMMENT ON COLUMN former_neos.linkage_id IS 'The linkage.';
